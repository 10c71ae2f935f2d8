"""The equivariant network as a Stable-Baselines3 policy for the raw frame action."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Bernoulli

from irs_wpcn.agents.policies.distribution import FrameDistribution, GatedNormal
from irs_wpcn.agents.policies.network.graph import phases_of
from irs_wpcn.agents.policies.network.layers import Context, State
from irs_wpcn.agents.policies.network.network import EquivariantNetwork
from irs_wpcn.agents.policies.network.physics import Conditions, normalise
from irs_wpcn.envs.codecs.base import LEVEL_OFFSET, channel_sizes
from irs_wpcn.envs.codecs.frame import FrameCodec
from irs_wpcn.envs.codecs.interface import Interface
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.scenario import Scenario


class Survey(NamedTuple):
    """The layers before the gate, run once for each stretch of equal observations."""

    conditions: Conditions
    context: Context
    state: State
    rows: Tensor | None
    """Each observation's row in the others; None if they are the same rows."""


def _stretches(values: Tensor) -> tuple[Tensor, Tensor] | tuple[None, None]:
    """Where each stretch of equal rows starts, and each row's stretch; None if no row repeats the one before."""
    array = values.detach().cpu().numpy()
    starts = np.append(True, (array[1:] != array[:-1]).any(1))
    if starts.all() or values.requires_grad:
        return None, None
    return torch.as_tensor(starts.nonzero()[0]).to(values.device), torch.as_tensor(starts.cumsum() - 1).to(
        values.device
    )


def _pick(batch: Any, rows: Tensor | None) -> Any:
    """Take `rows` of a tensor, or of a named tuple of them. The only one without a batch axis is `Context.use`."""
    if rows is None or batch is None:
        return batch
    if isinstance(batch, Tensor):
        return batch.index_select(0, rows)
    return batch._make(value if name == "use" else _pick(value, rows) for name, value in batch._asdict().items())


def _check_spaces(scenario: Scenario, observation_space: Any, action_space: Any) -> None:
    """The policy reads channels out of the observation, so a wrapper that rescales it would mislead it."""
    interface = Interface(scenario, "frame")
    given = {"observation": observation_space, "action": action_space}
    for (name, space), raw in zip(given.items(), (interface.observation_space, interface.action_space), strict=True):
        if space.shape != raw.shape or not np.allclose([space.low, space.high], [raw.low, raw.high]):
            raise InputError(
                f"EquivariantPolicy needs the unchanged {name} space of the frame or battery environment, of shape "
                f"{raw.shape}; for the other ids, or under a wrapper that changes it, use 'MlpPolicy'"
            )


class EquivariantPolicy(ActorCriticPolicy):
    """The equivariant network for `PPO`, `GroupPPO` and their kin, on the frame and battery environments.

    It explores with Gaussian noise on phases (wrapped), durations and spending, and by sampling the on/off gate.

    Args:
        scenario: a `Scenario`'s fields. By default it is the environment's, which its spaces carry.
        depth: the number of layers.
        width: the size of each slot's hidden vector.
        log_std_init: ln of the noise at the start: one number, or one each for phases, durations and spending.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        scenario: dict[str, Any] | None = None,
        depth: int = 2,
        width: int = 48,
        log_std_init: float | Sequence[float] = -3.0,
        **kwargs: Any,
    ) -> None:
        # Torch allows plain attributes before `Module.__init__`, and the parent's constructor calls `_build`.
        self._given_fields, self._fields, self.depth, self.width = scenario, None, depth, width
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **kwargs)  # type: ignore[arg-type]

    @property
    def scenario(self) -> Scenario:
        """The scenario that was given, or else the one that the spaces carry now."""
        carried = (getattr(space, "scenario_fields", None) for space in (self.observation_space, self.action_space))
        fields = next((fields for fields in (self._given_fields, *carried) if fields is not None), None)
        if fields is None:
            raise InputError(
                "EquivariantPolicy found no scenario in the environment's spaces; "
                "pass policy_kwargs={'scenario': env.unwrapped.scenario.to_dict()}"
            )
        if fields is not self._fields:
            self._scenario = Scenario.from_dict(fields)
            self._fields, self._conditions = fields, Conditions.of([self._scenario], 1, torch.device("cpu"))
        return self._scenario

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"scenario": self.scenario.to_dict(), "depth": self.depth, "width": self.width}
        return super()._get_constructor_parameters() | own

    def _build(self, lr_schedule: Schedule) -> None:
        scenario = self.scenario
        _check_spaces(scenario, self.observation_space, self.action_space)
        self.codec = FrameCodec(scenario)
        self.network = EquivariantNetwork(
            scenario.beamforming, bool(scenario.battery_capacity_j), self.depth, self.width
        )
        self.critic = nn.Sequential(nn.Linear(self.width + 3, 64), nn.Tanh(), nn.Linear(64, 1))
        self.log_std = nn.Parameter(torch.zeros(3) + torch.tensor(self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _survey(self, observation: Any) -> Survey:
        """The torch twin of `Interface.read`, then the layers before the gate."""
        scenario, sizes = self.scenario, channel_sizes(self.scenario)
        firsts, rows = _stretches(observation)
        observation = _pick(observation, firsts).float()
        *parts, levels, extras = observation.split([*sizes, 4, observation.shape[1] - sum(sizes) - 4], 1)
        shapes = 2 * [(scenario.num_devices, 2)] + 2 * [(scenario.num_devices, scenario.num_elements, 2)]
        scales = (10 ** (levels - LEVEL_OFFSET)).split(1, 1)
        channels = [
            (part * scale).unflatten(1, shape) for part, scale, shape in zip(parts, scales, shapes, strict=True)
        ]
        conditions = Conditions(*(value.to(observation.device) for value in self._conditions))
        if scenario.battery_capacity_j:
            conditions = conditions._replace(charge_j=extras[:, : scenario.num_devices] * scenario.battery_capacity_j)
        if scenario.num_frames > 1:
            conditions = conditions._replace(frames_left=(extras[:, -1:] * scenario.num_frames).round().clamp(min=1))
        return Survey(conditions, *self.network.survey(normalise(*channels), conditions), rows)

    def _value(self, survey: Survey) -> Tensor:
        """The best SNRs set most of a frame's throughput, so the critic corrects that estimate."""
        (conditions, context, state, rows), scenario = survey, self.scenario
        best_snr = (conditions.link_budget * context.links.best_gain.prod(-1)).sum(1, keepdim=True)
        estimate = conditions.frame_s * conditions.weights.mean() * torch.log2(1 + best_snr)
        shared = [estimate / 4, conditions.frames_left / scenario.num_frames, conditions.interference_ratio.log1p()]
        features = torch.cat([state.slots.mean(1).detach(), *(value.expand_as(estimate) for value in shared)], 1)
        share = 1 if scenario.objective == "sum" else 1 / scenario.num_devices
        return _pick(conditions.frames_left * share * (0.8 * estimate + self.critic(features)), rows)

    def _means(self, survey: Survey, pattern: Tensor | None) -> Tensor:
        """The action without noise, for each observation's on/off `pattern`; None leaves on every slot allowed."""
        conditions, context, state, rows = survey
        if pattern is None:
            pattern = conditions.full_duplex.expand_as(context.stored[..., 0])
        elif rows is not None:
            firsts, finished = _stretches(torch.cat([rows[:, None], pattern], 1))
            surveyed, rows, pattern = _pick(rows, firsts), finished, _pick(pattern, firsts)
            context, state = _pick(context, surveyed), _pick(state, surveyed)
        decision = self.network.finish(context, state, pattern)
        parts = [
            phases_of(decision.vectors).flatten(1) / math.pi,
            2 * decision.time_shares.sqrt() - 1,
            2 * decision.power_shares - 1,
            torch.ones_like(pattern[:, :1]),
            *([2 * decision.spend_shares - 1] if self.network.battery else []),
        ]
        return _pick(torch.cat(parts, 1), rows)

    def _distribution(self, survey: Survey) -> GatedNormal:
        codec, gate = self.codec, None
        if self.scenario.interference_ratio > 0:
            logits = _pick(self.network.gate(survey.context, survey.state), survey.rows)
            gate = Bernoulli(logits=logits, validate_args=False)
        std = self.log_std.new_zeros(self.action_space.shape or ())
        places = codec.phases, codec.durations, slice(codec.action_size, None)
        for place, value in zip(places, self.log_std.exp(), strict=True):
            std[place] = value
        switches = slice(codec.powers.start + 1, codec.powers.stop)
        return GatedNormal(lambda pattern: self._means(survey, pattern), gate, std, codec.phases, switches)

    def explore(self, obs: Tensor) -> GatedNormal:
        """The action's distribution. Equal observations that follow each other cost one pass of the network."""
        return self._distribution(self._survey(obs))

    def get_distribution(self, obs: Any) -> FrameDistribution:
        distribution = self.explore(obs)
        _ = distribution.centre  # TRPO compares it with later ones, after the weights have moved
        return FrameDistribution().proba_distribution(distribution)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        survey = self._survey(obs)
        distribution = self._distribution(survey)
        actions = distribution.mode if deterministic else distribution.sample()
        return actions, self._value(survey), distribution.log_prob(actions)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        distribution = self.explore(observation)
        return distribution.mode if deterministic else distribution.sample()

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        survey = self._survey(obs)
        distribution = self._distribution(survey)
        return self._value(survey), distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(self._survey(obs))
