"""Where an environment's episodes come from: the generator, or a user's channels."""

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import as_episodes
from irs_wpcn.system.generator import device_positions_m, estimate_channels
from irs_wpcn.system.scenario import Scenario

_AHEAD_BYTES = 2**20


class EpisodeSource:
    """Hands out `count` episodes at a time, as true channels and estimates of shape (count, num_frames)."""

    def __init__(self, scenario: Scenario, count: int, channels: Channels | None) -> None:
        scenario.check_size(count * scenario.num_frames)
        self.scenario, self.count = scenario, count
        self._given = None if channels is None else as_episodes(scenario, channels)
        self._most_ahead = _AHEAD_BYTES // (scenario.num_frames * scenario.draw_bytes)
        self._seed: tuple[int, int] | None = None

    def restart(self, rng: np.random.Generator) -> None:
        """Begin a new sequence. Its seed is a pair, so it never repeats the draws of `scenario.sample(seed=int)`."""
        self._seed, self._taken = (int(rng.integers(2**53)), 0), 0
        self._ahead: Channels | None = None
        self._ahead_start = 0
        self._queue = np.empty(0, int)
        self._shuffler = np.random.default_rng(self._seed) if self._given else None

    def take(self, rng: np.random.Generator, override: Channels | None = None) -> tuple[Channels, Channels]:
        """Return the next episodes, or `override` arranged as episodes."""
        if self._seed is None:
            self.restart(rng)
        assert self._seed is not None
        self._generated = override is None and self._given is None
        if override is not None:
            truth = self._arranged(override)
        elif self._given is not None:
            truth = self._given[self._next_indices(len(self._given))]
        else:
            if self._ahead is None or self._taken + self.count > self._ahead_start + len(self._ahead):
                # Drawing ahead spreads NumPy's call overhead; starting small keeps a seeded reset cheap.
                size = self.count * max(1, min(self._taken, self._most_ahead) // self.count)
                self._ahead = self.scenario.sample_episodes(size, self._seed, start=self._taken)
                self._ahead_start = self._taken
            first = self._taken - self._ahead_start
            truth = self._ahead[first : first + self.count]
        self._taken += self.count
        return truth, estimate_channels(self.scenario, truth, self._seed, self._taken - self.count)

    def positions_m(self, index: int) -> np.ndarray | None:
        """Where the devices of the current episode `index` stand, (K, 3); None for a user's channels."""
        if self._seed is None or not self._generated:
            return None
        return device_positions_m(self.scenario, 1, self._seed, self._taken - self.count + index)[0]

    def _next_indices(self, available: int) -> np.ndarray:
        """Go through the user's episodes in shuffled passes, so that each is used equally often."""
        assert self._shuffler is not None
        while len(self._queue) < self.count:
            self._queue = np.append(self._queue, self._shuffler.permutation(available))
        indices, self._queue = self._queue[: self.count], self._queue[self.count :]
        return indices

    def _arranged(self, channels: Channels) -> Channels:
        self.scenario.check_channels(channels)
        frames, num_draws = self.scenario.num_frames, int(np.prod(channels.batch_shape))
        if num_draws == 1:
            return channels.reshape(1)[np.zeros((self.count, frames), int)]
        if num_draws != self.count * frames:
            raise InputError(
                f"options['channels'] must hold one draw, or one for each of {frames} frame(s) "
                f"in {self.count} environment(s), not {num_draws}"
            )
        return channels.reshape(self.count, frames)
