"""The equivariant network: channels in, allocation out, in a fixed number of layers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from irs_wpcn.agents.policies.network.antennas import aim, precoded
from irs_wpcn.agents.policies.network.balance import nats
from irs_wpcn.agents.policies.network.layers import Context, Gate, Layer, Retime, State, device_snr, measure
from irs_wpcn.agents.policies.network.physics import Conditions, Decision, Links, gains, log_utility, vector_use
from irs_wpcn.agents.policies.network.starts import first_amplitudes
from irs_wpcn.system.scenario import Scenario

_NUM_VECTORS = {"static": 1, "partial": 2, "dynamic": None}


def map_draws(record: Any, change: Callable[[Tensor], Tensor]) -> Any:
    """Apply `change` to each tensor of a named tuple, at any depth. Only `Context.use` has no batch axis."""

    def changed(name: str, value: Any) -> Any:
        if name == "use" or value is None:
            return value
        return map_draws(value, change) if isinstance(value, tuple) else change(value)

    return record._make(map(changed, record._fields, record))


class Architecture(NamedTuple):
    """The sizes and parts of an `EquivariantNetwork`, which documents them."""

    depth: int
    width: int = 48
    starts: int = 0
    balances: bool = False

    @classmethod
    def suiting(cls, scenario: Scenario, blocked: bool = False) -> "Architecture":
        """The smallest that serves `scenario` well. `blocked` says that the surface outweighs the direct links."""
        fair = scenario.objective != "sum"
        depth = 8 if scenario.beamforming != "dynamic" else 6 if blocked else 4 if fair else 2
        return cls(depth, starts=3 * blocked, balances=fair)


class EquivariantNetwork(nn.Module):
    """Permuting devices or elements permutes the decision, and one set of weights serves any K, M and A.

    The first layers survey the draw with every allowed slot on. A gate then picks the on/off pattern, and the
    remaining layers finish the allocation for that pattern.

    Args:
        starts: 0 starts from the direct links. More starts from that many beams of the surface, which a blocked link
            needs; each is surveyed, and the one that the formula scores best is finished.
        balances: the layers also measure the throughputs and read the objective, which a fair one needs.
    """

    starts, balances = 0, False

    def __init__(
        self, beamforming: str, battery: bool, depth: int, width: int, starts: int = 0, balances: bool = False
    ) -> None:
        super().__init__()
        self.num_vectors, self.battery, self.pair_width = _NUM_VECTORS[beamforming], battery, width // 3
        self.embed_device, self.embed_scenario = nn.Linear(4 + 4 * battery, width, bias=False), nn.Linear(7, width)
        self.embed_charging = nn.Parameter(torch.randn(width) / 2)
        layers = [Layer(width, self.pair_width, beamforming != "dynamic", battery, balances) for _ in range(depth)]
        self.surveying, self.finishing = nn.ModuleList(layers[: depth // 2]), nn.ModuleList(layers[depth // 2 :])
        self.gate, self.starts, self.balances = Gate(width), starts, balances
        if balances:
            self.embed_objective = nn.Linear(3, width, bias=False)
            nn.init.zeros_(self.embed_objective.weight)
            self.finishing.extend(Retime(beamforming != "dynamic") for _ in range(3))

    def forward(self, links: Links, conditions: Conditions) -> Decision:
        """The deterministic decision."""
        context, state = self.survey(links, conditions)
        return self.finish(context, state, self.pattern(conditions, self.gate(context, state) > 0))

    def survey(self, links: Links, conditions: Conditions, first_only: bool = False) -> tuple[Context, State]:
        """Run the layers before the gate. Every start uses the same weights, so training needs the `first_only`."""
        zeros = torch.zeros_like(links.best_gain[..., :1])
        ones = pad(zeros + 1, (0, 0, 1, 0), value=1.0)
        is_charging = pad(zeros, (0, 0, 1, 0), value=1.0)
        downlink, uplink = links.best_gain.split(1, -1)
        harvest = conditions.link_budget.unsqueeze(-1) * downlink
        snr = (harvest * uplink).clamp(1e-20, 1e20)
        total = snr.sum(1, keepdim=True)
        strength = 0.5 * (snr / total + 1e-5).log() + 1
        weights = conditions.weights.unsqueeze(-1) + zeros
        features = [strength, 4 * gains(links.direct)[:, 0] - 1.5, (weights / weights.amax(1, True) + 0.01).log()]
        stored = zeros
        if self.battery:
            stored, more = self._battery_features(conditions, harvest + 1e-20, uplink)
            features += [feature + zeros for feature in more]
        slots = pad(self.embed_device(torch.cat(features, -1)), (0, 0, 1, 0)) + is_charging * self.embed_charging
        slots = slots + self.embed_scenario(self._scenario_features(conditions, total, ones.sum(1, keepdim=True) - 1))
        if self.balances:
            slots = slots + self.embed_objective(conditions.objective).unsqueeze(1)

        facts = torch.cat([ones, is_charging, pad(strength, (0, 0, 1, 0))], -1)
        context = Context(links, vector_use(self.num_vectors, zeros), facts, stored, snr, conditions)
        pairs = zeros.new_zeros(zeros.shape[0], context.use.shape[0], zeros.shape[1], self.pair_width)
        # With the surface not yet set, the amplitudes are the direct links. The offset starts off a blocked one.
        direct, equal = links.direct + 1e-6, ones.log_softmax(1)
        state = State(slots, pairs, torch.zeros_like(direct), direct, direct, equal, zeros, None)
        powers = torch.maximum(is_charging, conditions.full_duplex.unsqueeze(-1))
        favour = weights * snr / total + 1e-12
        favour = favour / favour.sum(1, keepdim=True)
        count = min(self.starts, 1) if first_only else self.starts
        if count:
            state = state._replace(amplitudes=first_amplitudes(links, favour, count))
        if count < 2:
            return context, self._survey_from(context, state, powers, favour)

        draws = torch.arange(zeros.shape[0], device=zeros.device)

        def each_start(value: Tensor) -> Tensor:
            # Conditions that all draws share have a batch axis of length 1.
            return value[draws.repeat_interleave(count) % value.shape[0]]

        wide, powers = map_draws(context, each_start), each_start(powers)
        starts = state.amplitudes.flatten(0, 1).unsqueeze(1)
        state = map_draws(state, each_start)._replace(amplitudes=starts)
        state = self._survey_from(wide, state, powers, each_start(favour))
        received = measure(wide, state, powers, self.num_vectors is not None)[2]
        log_rates = state.log_shares[:, 1:] + nats(device_snr(wide, state, powers, received)).log()
        best = draws * count + log_utility(wide.conditions, log_rates[..., 0]).reshape(-1, count).argmax(1)
        return context, map_draws(state, lambda value: value[best])

    def _survey_from(self, context: Context, state: State, powers: Tensor, favour: Tensor) -> State:
        if state.amplitudes.dim() == 6:
            precoders = aim(state.amplitudes, favour.transpose(1, 2))
            state = state._replace(amplitudes=precoded(state.amplitudes, precoders), precoders=precoders)
        for layer in self.surveying:
            state = layer(context, state, powers)
        return state

    def finish(self, context: Context, state: State, pattern: Tensor) -> Decision:
        """Run the layers after the gate, for the on/off `pattern`, (B, K). Slot 0 is always on."""
        powers = pad(pattern, (1, 0), value=1.0)
        column = powers.unsqueeze(-1)
        for layer in self.finishing:
            state = layer(context, state, column)
        spend_shares = state.spend_logits[..., 0].sigmoid() if self.battery else torch.ones_like(pattern)
        precoders = state.precoders
        if precoders is not None and self.num_vectors is not None:
            precoders = (context.use.T @ precoders.flatten(2)).unflatten(-1, (2, -1))
        return Decision(state.vectors, state.log_shares[..., 0].exp(), powers, spend_shares, precoders)

    @staticmethod
    def pattern(conditions: Conditions, gate_on: Tensor) -> Tensor:
        """The gate only has a say under self-interference: otherwise power costs nothing, or is forbidden."""
        on = gate_on | (conditions.interference_ratio == 0)
        return on.to(conditions.full_duplex.dtype) * conditions.full_duplex

    @staticmethod
    def _scenario_features(conditions: Conditions, total_snr: Tensor, num_devices: Tensor) -> Tensor:
        """What all slots of a draw share, (B, 1, 7), each of order one."""
        zeros = torch.zeros_like(num_devices)
        features = [
            num_devices.log() - 2,
            num_devices.reciprocal(),
            conditions.interference_ratio.log1p().clamp(max=8).unsqueeze(-1) / 2,
            (conditions.interference_ratio / (1 + conditions.interference_ratio)).unsqueeze(-1),
            conditions.full_duplex.unsqueeze(-1),
            (10 * conditions.channel_error).log1p().unsqueeze(-1),
        ]
        return torch.cat([total_snr.log().clamp(-12, 12) / 3, *(feature + zeros for feature in features)], -1)

    @staticmethod
    def _battery_features(conditions: Conditions, harvest: Tensor, uplink: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The charge in units of the best harvest, and four features that broadcast to (B, K, 1)."""
        capacity = (conditions.capacity_j / conditions.noise_j).unsqueeze(-1)
        fill = (conditions.charge_j / conditions.capacity_j).unsqueeze(-1)
        return (fill * capacity / harvest).clamp(max=1e4), [
            # The SNR that a full battery would buy: unlike the best SNR, it does not depend on the downlink.
            (capacity * uplink + 1e-3).log() - 2,
            (capacity / harvest + 1e-3).log().clamp(max=8) / 2,
            4 * fill - 2,
            4 / conditions.frames_left.unsqueeze(-1),
        ]
