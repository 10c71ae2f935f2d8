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
from irs_wpcn.agents.policies.network.network import Architecture, EquivariantNetwork
from irs_wpcn.agents.policies.network.physics import Conditions, map_draws, normalise
from irs_wpcn.envs.codecs.base import LEVEL_OFFSET, channel_sizes
from irs_wpcn.envs.codecs.frame import FrameCodec
from irs_wpcn.envs.codecs.interface import Interface
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.traits import blocked_share


class Encoding(NamedTuple):
    """The layers before the gate, run once for each stretch of equal observations."""

    context: Context
    state: State
    rows: Tensor | None
    """Each observation's row in the others; None if they are the same rows."""
    exploring: bool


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
    """Take `rows` of a tensor, or of a named tuple of them. A batch axis of length 1 is shared by all."""
    if rows is None:
        return batch
    if isinstance(batch, Tensor):
        return batch.index_select(0, rows) if len(batch) > 1 else batch.expand(len(rows), *batch.shape[1:])
    return map_draws(batch, lambda value: _pick(value, rows))


class EquivariantPolicy(ActorCriticPolicy):
    """The equivariant network for `PPO`, `GroupPPO` and their kin, on the frame and battery environments.

    It explores by sampling the on/off gate, and with Gaussian noise on the rest of the action.

    Args:
        scenario: a `Scenario`'s fields. By default it is the environment's, which its spaces carry.
        depth, width, starts, balances: as in `EquivariantNetwork`. Without `depth` and `scenario`, they suit the
            environment.
        log_std_init: ln of the noise at the start: one number, or one each for phases, durations and spending.
            Precoders get half the noise of the phases.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        scenario: dict[str, Any] | None = None,
        depth: int | None = None,
        width: int | None = None,
        starts: int | None = None,
        balances: bool | None = None,
        hardware: bool | None = None,
        log_std_init: float | Sequence[float] = -3.0,
        **kwargs: Any,
    ) -> None:
        # Torch allows plain attributes before `Module.__init__`, and the parent's constructor calls `_build`.
        self._given_fields = scenario
        self._fields: dict[str, Any] | None = None
        options = {"depth": depth, "width": width, "starts": starts, "balances": balances, "hardware": hardware}
        self._options: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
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
        own = {"scenario": self.scenario.to_dict(), **self.architecture._asdict()}
        return super()._get_constructor_parameters() | own

    def _check_spaces(self) -> None:
        """The policy reads channels out of the observation, so a wrapper that rescales it would mislead it."""
        interface = Interface(self.scenario, "frame")
        for name in ("observation_space", "action_space"):
            space, raw = getattr(self, name), getattr(interface, name)
            fits = space.shape == raw.shape
            if not fits or not (self._given_fields or np.allclose([space.low, space.high], [raw.low, raw.high])):
                raise InputError(
                    f"EquivariantPolicy needs the unchanged {name} of the frame or battery environment, of shape "
                    f"{raw.shape}; for the other ids, or under a wrapper that changes it, use 'MlpPolicy'"
                )

    def _default_architecture(self) -> dict[str, Any]:
        if self._given_fields or "depth" in self._options:
            return {"depth": 2}
        suited = Architecture.suiting(self.scenario, blocked_share(self.scenario.sample(32)) > 0.5)
        # The space is saved with the model, which must load as it was built even if the scenario has changed since.
        return vars(self.observation_space).setdefault("architecture", suited._asdict())

    def _build(self, lr_schedule: Schedule) -> None:
        self._check_spaces()
        scenario, self.architecture = self.scenario, Architecture(**self._default_architecture() | self._options)
        self.codec, self.depth, self.width = FrameCodec(scenario), self.architecture.depth, self.architecture.width
        self.network = EquivariantNetwork(scenario.beamforming, bool(scenario.battery_capacity_j), *self.architecture)
        self.critic = nn.Sequential(nn.Linear(self.width + 3, 64), nn.Tanh(), nn.Linear(64, 1))
        self.log_std = nn.Parameter(torch.zeros(3) + torch.tensor(self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _encode(self, observation: Any, deterministic: bool = False) -> Encoding:
        """The torch twin of `Interface.read`, then the layers before the gate. Exploring tries only one start."""
        scenario, sizes = self.scenario, channel_sizes(self.scenario)
        firsts, rows = _stretches(observation)
        observation = _pick(observation, firsts).float()
        *parts, levels, extras = observation.split([*sizes, 4, observation.shape[1] - sum(sizes) - 4], 1)
        shapes = 2 * [(*scenario.direct_shape, 2)] + 2 * [(*scenario.direct_shape, scenario.num_elements, 2)]
        scales = (10 ** (levels - LEVEL_OFFSET)).split(1, 1)
        channels = [
            (part * scale).unflatten(1, shape) for part, scale, shape in zip(parts, scales, shapes, strict=True)
        ]
        conditions = Conditions(
            *(value if value is None else value.to(observation.device) for value in self._conditions)
        )
        if scenario.battery_capacity_j:
            conditions = conditions._replace(charge_j=extras[:, : scenario.num_devices] * scenario.battery_capacity_j)
        if scenario.num_frames > 1:
            conditions = conditions._replace(frames_left=(extras[:, -1:] * scenario.num_frames).round().clamp(min=1))
        return Encoding(
            *self.network.encode(normalise(*channels), conditions, first_only=not deterministic),
            rows,
            not deterministic,
        )

    def _value(self, encoding: Encoding) -> Tensor:
        """The best SNRs set most of a frame's throughput, so the critic corrects that estimate."""
        (context, state, rows, _), conditions, scenario = encoding, encoding.context.conditions, self.scenario
        best_snr = (conditions.link_budget * context.links.best_gain.prod(-1)).sum(1, keepdim=True)
        estimate = conditions.frame_s * conditions.weights.mean() * torch.log2(1 + best_snr)
        shared = [estimate / 4, conditions.frames_left / scenario.num_frames, conditions.interference_ratio.log1p()]
        features = torch.cat([state.slots.mean(1).detach(), *(value.expand_as(estimate) for value in shared)], 1)
        share = 1 if scenario.objective == "sum" else 1 / scenario.num_devices
        return _pick(conditions.frames_left * share * (0.8 * estimate + self.critic(features)), rows)

    def _means(self, encoding: Encoding, pattern: Tensor | None) -> Tensor:
        """The action without noise, for each observation's on/off `pattern`; None leaves on every slot allowed."""
        context, state, rows, _ = encoding
        if pattern is None:
            pattern = context.conditions.full_duplex.expand_as(context.stored[..., 0])
        elif rows is not None:
            firsts, finished = _stretches(torch.cat([rows[:, None], pattern], 1))
            surveyed, rows, pattern = _pick(rows, firsts), finished, _pick(pattern, firsts)
            context, state = _pick(context, surveyed), _pick(state, surveyed)
        decision = self.network.decode(context, state, pattern, encoding.exploring)
        parts = [phases_of(decision.vectors).flatten(1) / math.pi, 2 * decision.time_shares.sqrt() - 1]
        parts.append(2 * decision.power_shares - 1)
        if decision.precoders is not None:
            # On the face of the cube its norm is at least 1, so noise turns a precoder without weakening it.
            pairs = decision.precoders.transpose(2, 3).flatten(2)
            parts.append((pairs / pairs.detach().abs().amax(2, keepdim=True).clamp(min=1e-12)).flatten(1))
        parts.append(torch.ones_like(pattern[:, :1]))
        if self.network.battery:
            parts.append(2 * decision.spend_shares - 1)
        return _pick(torch.cat(parts, 1), rows)

    def _distribution(self, encoding: Encoding) -> GatedNormal:
        codec, gate = self.codec, None
        if self.scenario.interference_ratio > 0:
            logits = _pick(self.network.gate(encoding.context, encoding.state), encoding.rows)
            gate = Bernoulli(logits=logits, validate_args=False)
        std = self.log_std.new_zeros(self.action_space.shape or ())
        std[codec.phases], std[codec.durations], std[codec.action_size :] = noise = self.log_std.exp()
        std[codec.precoders] = noise[0] / 2
        switches = slice(codec.powers.start + 1, codec.powers.stop)
        return GatedNormal(lambda pattern: self._means(encoding, pattern), gate, std, codec.phases, switches)

    def explore(self, obs: Tensor) -> GatedNormal:
        """The action's distribution. Equal observations that follow each other cost one pass of the network."""
        return self._distribution(self._encode(obs))

    def get_distribution(self, obs: Any) -> FrameDistribution:
        distribution = self.explore(obs)
        _ = distribution.centre  # TRPO compares it with later ones, after the weights have moved
        return FrameDistribution().proba_distribution(distribution)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        encoding = self._encode(obs, deterministic)
        distribution = self._distribution(encoding)
        actions = distribution.mode if deterministic else distribution.sample()
        return actions, self._value(encoding), distribution.log_prob(actions)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        distribution = self._distribution(self._encode(observation, deterministic))
        return distribution.mode if deterministic else distribution.sample()

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        encoding = self._encode(obs)
        distribution = self._distribution(encoding)
        return self._value(encoding), distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(self._encode(obs))
