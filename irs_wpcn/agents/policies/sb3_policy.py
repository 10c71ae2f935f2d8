"""The equivariant network as a Stable-Baselines3 policy for the raw frame action."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Bernoulli, Normal

from irs_wpcn.agents.policies.network.graph import phases_of
from irs_wpcn.agents.policies.network.layers import Context, State
from irs_wpcn.agents.policies.network.network import EquivariantNetwork
from irs_wpcn.agents.policies.network.physics import Conditions, normalise
from irs_wpcn.envs.codecs.base import LEVEL_OFFSET, channel_sizes
from irs_wpcn.envs.codecs.frame import FrameCodec
from irs_wpcn.system.scenario import Scenario


def _wrap(phases: Tensor) -> Tensor:
    """Phases in units of π, to [−1, 1)."""
    return (phases + 1) % 2 - 1


class EquivariantPolicy(ActorCriticPolicy):
    """Explores with Gaussian noise on phases (wrapped), durations and spending, and by sampling the on/off gate.

    `PPO(EquivariantPolicy, env, policy_kwargs={"scenario": env.unwrapped.scenario.to_dict()})` trains it.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        scenario: dict[str, Any],
        depth: int = 2,
        width: int = 48,
        log_std_init: float = -3.0,
        **kwargs: Any,
    ) -> None:
        # Torch allows plain attributes before `Module.__init__`, and the parent's constructor calls `_build`.
        self.scenario, self.depth, self.width = Scenario.from_dict(scenario), depth, width
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"scenario": self.scenario.to_dict(), "depth": self.depth, "width": self.width}
        return super()._get_constructor_parameters() | own

    def _build(self, lr_schedule: Schedule) -> None:
        scenario = self.scenario
        self.codec = FrameCodec(scenario)
        self.network = EquivariantNetwork(
            scenario.beamforming, bool(scenario.battery_capacity_j), self.depth, self.width
        )
        self.critic = nn.Sequential(nn.Linear(self.width + 3, 64), nn.Tanh(), nn.Linear(64, 1))
        self.log_std = nn.Parameter(torch.full((3,), self.log_std_init))  # phases, durations, spending
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _survey(self, observation: Any) -> tuple[Conditions, Context, State]:
        """The torch twin of `Interface.read`, then the layers before the gate."""
        scenario, sizes = self.scenario, channel_sizes(self.scenario)
        *parts, levels, extras = observation.float().split([*sizes, 4, observation.shape[1] - sum(sizes) - 4], 1)
        shapes = 2 * [(scenario.num_devices, 2)] + 2 * [(scenario.num_devices, scenario.num_elements, 2)]
        scales = (10 ** (levels - LEVEL_OFFSET)).split(1, 1)
        channels = [
            (part * scale).unflatten(1, shape) for part, scale, shape in zip(parts, scales, shapes, strict=True)
        ]
        conditions = Conditions.of([scenario], 1, observation.device)
        if scenario.battery_capacity_j:
            conditions = conditions._replace(charge_j=extras[:, : scenario.num_devices] * scenario.battery_capacity_j)
        if scenario.num_frames > 1:
            conditions = conditions._replace(frames_left=(extras[:, -1:] * scenario.num_frames).round().clamp(min=1))
        return conditions, *self.network.survey(normalise(*channels), conditions)

    def _value(self, conditions: Conditions, context: Context, state: State) -> Tensor:
        """The best SNRs set most of a frame's throughput, so the critic corrects that estimate."""
        best_snr = (conditions.link_budget * context.links.best_gain.prod(-1)).sum(1, keepdim=True)
        estimate = conditions.frame_s * conditions.weights.mean() * torch.log2(1 + best_snr)
        shared = [
            estimate / 4,
            conditions.frames_left / self.scenario.num_frames,
            conditions.interference_ratio.log1p(),
        ]
        features = torch.cat([state.slots.mean(1).detach(), *(value.expand_as(estimate) for value in shared)], 1)
        return conditions.frames_left * (0.8 * estimate + self.critic(features))

    def _act(self, observation: Any, deterministic: bool, taken: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action (or `taken`), the value, and the action's log probability."""
        conditions, context, state = self._survey(observation)
        codec, gate = self.codec, Bernoulli(logits=self.network.gate(context, state))
        if taken is None:
            gate_on = gate.logits > 0 if deterministic else gate.sample() > 0
        else:
            gate_on = taken[:, codec.powers][:, 1:] > 0
        pattern = self.network.pattern(conditions, gate_on)
        decision = self.network.finish(context, state, pattern)
        log_probability = gate.log_prob(pattern).sum(1) * (self.scenario.interference_ratio > 0)

        means = [phases_of(decision.vectors).flatten(1) / math.pi, 2 * decision.time_shares.sqrt() - 1]
        places = [codec.phases, codec.durations]
        if self.network.battery:
            means, places = [*means, 2 * decision.spend_shares - 1], [*places, slice(codec.action_size, None)]
        action = pattern.new_ones(len(pattern), codec.action_size + pattern.shape[1] * self.network.battery)
        action[:, codec.powers] = 2 * decision.power_shares - 1
        for mean, place, log_std in zip(means, places, self.log_std, strict=False):
            wrap = _wrap if place is codec.phases else torch.clone
            noise = Normal(0.0, log_std.exp())
            if taken is not None:
                offset = wrap(taken[:, place] - mean)
            else:
                offset = torch.zeros_like(mean) if deterministic else noise.sample(mean.shape)
            action[:, place] = wrap(mean + offset)
            log_probability = log_probability + noise.log_prob(offset).sum(1)
        return action, self._value(conditions, context, state), log_probability

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        return self._act(obs, deterministic)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self._act(observation, deterministic)[0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        _, value, log_probability = self._act(obs, False, actions)
        return value, log_probability, None

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(*self._survey(obs))

    def get_distribution(self, obs: Any) -> Any:
        raise NotImplementedError("the phases depend on the sampled on/off pattern; use evaluate_actions")
