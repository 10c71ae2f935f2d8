"""The network's building blocks. No parameter depends on K or M, and all treat devices and elements alike.

Hidden vectors are kept per slot, so row k ≥ 1 is device k and row 0 is the charging slot. One decision is dominated
by the count of operations and not by their size, so each layer is written with few: biases, for one, come from a
constant feature.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad

from irs_wpcn.agents.policies.inputs import NUM_READINGS
from irs_wpcn.agents.policies.network import balance
from irs_wpcn.agents.policies.network.antennas import power_iteration, precoded
from irs_wpcn.agents.policies.network.hardware import Rectifier, harvester_readings, soft_coefficients, state_weights
from irs_wpcn.agents.policies.network.physics import (
    Conditions,
    Links,
    amplitudes,
    exposure,
    gains,
    phase_directions,
    switched,
)
from irs_wpcn.system.throughput import uplink_snr

NUM_FACTS = 3


class Context(NamedTuple):
    """What every layer is given."""

    links: Links
    use: Tensor
    """(V, K+1), from `vector_use`."""
    facts: Tensor
    """Features that stay fixed, (B, K+1, NUM_FACTS)."""
    stored: Tensor
    """Charge in units of the most that a frame can harvest, (B, K, 1)."""
    best_snr: Tensor
    """(B, K, 1)."""
    conditions: Conditions
    rectifier: Rectifier | None
    """None for a network that does not read the hardware."""


class State(NamedTuple):
    """What each layer refines."""

    slots: Tensor
    """A hidden vector per slot, (B, K+1, width)."""
    pairs: Tensor
    """A hidden vector per (phase vector, device) pair, (B, V, K, pair_width)."""
    mixture: Tensor
    """The coefficient of each link in the gradient of each vector's phases, shaped as the amplitudes."""
    amplitudes: Tensor
    """(B, V or 1, 2, K, 2, [A]), after precoding."""
    vectors: Tensor
    """[cos θ, sin θ] of the wanted directions, (B, V, 2, M)."""
    log_shares: Tensor
    """ln(τ/T), (B, K+1, 1)."""
    spend_logits: Tensor
    """(B, K, 1)."""
    precoders: Tensor | None
    """With several antennas, (B, V or 1, 2, A)."""
    prices: Tensor | None = None
    """With several antennas and shared phases, the last weight on each downlink per unit of time, (B, V, K)."""


class Measurement(NamedTuple):
    """What an allocation gives each (phase vector, device) pair, and each device."""

    gain: Tensor
    """Harvested power and uplink gain, each over its best, (B, V, K, 2)."""
    exposed: Tensor
    """From `exposure`, (B, V, K, 2)."""
    received: Tensor
    """Their products summed over the vectors: each device's harvest and uplink, (B, K, 2)."""
    readings: Tensor | None
    """From `harvester_readings`."""


def measure(context: Context, state: State, powers: Tensor, shared: bool) -> Measurement:
    """Apply the harvester and the durations to the link gains. Each power share is 0 or 1."""
    gain, exposed = gains(state.amplitudes), exposure(context.use, state.log_shares.exp() * powers, shared)
    readings, has_rectifier = None, context.conditions.has_rectifier
    if context.rectifier is not None and (torch.jit.is_tracing() or has_rectifier):
        downlink, uplink = gain.split(1, -1)
        readings = harvester_readings(context.conditions, context.rectifier, downlink)
        gain = switched(has_rectifier, lambda: torch.cat([readings[..., :1], uplink], -1), gain)
    return Measurement(gain, exposed, (exposed * gain).sum(1), readings)


def device_snr(context: Context, state: State, powers: Tensor, received: Tensor) -> Tensor:
    """The SNR, (B, K, 1), of a device that spends all that it has, given what it `received`."""
    (harvest, uplink), shares, conditions = received.split(1, -1), state.log_shares[:, 1:].exp(), context.conditions
    energy = harvest + context.stored
    if (rectifier := context.rectifier) is not None:
        energy = switched(conditions.has_circuit, lambda: (energy - rectifier.circuit * shares).relu(), energy)
    noise = 1 + conditions.interference_ratio.unsqueeze(-1) * powers[:, 1:]
    return uplink_snr(context.best_snr * (energy + 1e-6), uplink + 1e-6, shares, noise).clamp(1e-20, 1e12)


def _imbalances(context: Context, state: State, powers: Tensor, measurement: Measurement) -> Tensor:
    def features() -> Tensor:
        gain, exposed, received, _ = measurement
        by_vector = (exposed * gain / (received.unsqueeze(1) + 1e-12))[..., 0] / (context.use @ state.log_shares.exp())
        snr = device_snr(context, state, powers, received)
        return balance.imbalances(context.conditions, snr, state.log_shares[:, 1:], context.use.T @ by_vector)

    nothing = powers.new_zeros(state.slots.shape[0], state.slots.shape[1], balance.NUM_IMBALANCES)
    return switched(context.conditions.is_fair, features, nothing)


def _starting_at(*rows: tuple[float, ...], more: int = 0) -> nn.Linear:
    """A map from the imbalances with these first `rows` of weights, and `more` rows of zeros."""
    layer = _linear(balance.NUM_IMBALANCES, len(rows) + more, 0.0)
    with torch.no_grad():
        layer.weight[: len(rows)] = torch.tensor(rows)
    return layer


def _stepped(log_shares: Tensor, step: Tensor) -> Tensor:
    return (log_shares + step).log_softmax(1).clamp(min=-20)


def _linear(inputs: int, outputs: int, scale: float = 1.0) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias=False)
    with torch.no_grad():
        layer.weight *= scale
    return layer


class Mixer(nn.Module):
    """Update each slot's hidden vector from its own inputs and from the time-weighted mean over all slots."""

    def __init__(self, width: int, num_inputs: int) -> None:
        super().__init__()
        self.read = _linear(width + num_inputs, width)
        self.alone, self.together = _linear(width, width), _linear(width, width)

    def forward(self, slots: Tensor, inputs: list[Tensor], by_time: Tensor) -> Tensor:
        """`slots` is (B, K+1, width), each of `inputs` (B, K+1, ·), and `by_time` (B, 1, K+1)."""
        hidden = self.read(torch.cat([slots, *inputs], -1)).relu()
        return slots + (self.alone(hidden) + self.together(by_time @ hidden)).tanh()


class Layer(nn.Module):
    """Measure the current allocation, and propose the next.

    Each (vector, device) pair weighs its downlink and uplink, and the phases become −arg Σ weight · conj(s) · cascade.
    The hidden vectors see only moduli, so the channels' arbitrary phases never have to be learned.
    """

    balances = hardware = False

    def __init__(
        self, width: int, pair_width: int, shared: bool, battery: bool, balances: bool = False, hardware: bool = False
    ) -> None:
        super().__init__()
        num_measures = NUM_FACTS + 5 + 2 * battery
        self.shared = shared
        self.mixer = Mixer(width, num_measures + 2 * pair_width)
        self.to_column, self.to_row = (
            _linear(width + num_measures, pair_width),
            _linear(width + num_measures, pair_width),
        )
        self.pair_gain, self.pair_memory = _linear(2, pair_width), _linear(pair_width, pair_width)
        self.pair_weights, self.device_weights = _linear(pair_width, 2), _linear(width + num_measures, 2, 0.1)
        self.momentum, self.time_step = _linear(width + num_measures, 1, 0.1), _linear(width + num_measures, 1, 0.1)
        self.spend_step = _linear(width + num_measures, 1, 0.1) if battery else None
        self.balances = balances
        if balances:
            self.rebalance = _starting_at(balance.TIME_START, balance.PRICE_START, balance.PRICE_START, more=width)
        self.hardware = hardware
        if hardware:  # at first these add nothing, so a network for the ideal model is a start
            self.pair_readings = _linear(NUM_READINGS, pair_width, 0.0)
            self.slot_readings = _linear(NUM_READINGS + 1, width, 0.0)
            self.sharpness = nn.Parameter(torch.tensor([1.5, 0.0]))

    def _read_rectifier(self, context: Context, state: State, measurement: Measurement) -> Tensor:
        """Each slot's news, from its device's readings over the frame and from what its circuit takes."""
        assert context.rectifier is not None and measurement.readings is not None
        circuit, energy = context.rectifier.circuit, measurement.received[..., :1] + context.stored + 1e-3
        drained = switched(
            context.conditions.has_circuit,
            lambda: (circuit * state.log_shares[:, 1:].exp() / energy).clamp(max=3),
            circuit,
        )
        readings = (measurement.exposed[..., :1] * measurement.readings).sum(1)
        return pad(self.slot_readings(torch.cat([readings, drained], -1)), (0, 0, 1, 0))

    def reflect(self, conditions: Conditions, directions: Tensor) -> Tensor:
        """The reflection coefficients, (B, V, 2, M), that the surface can best give for the wanted `directions`."""
        if not self.hardware:
            return directions
        return switched(
            conditions.has_surface,
            lambda: soft_coefficients(conditions, state_weights(conditions, directions, self.sharpness)),
            directions,
        )

    def forward(self, context: Context, state: State, powers: Tensor) -> State:
        """Refine `state` for the power shares `powers`, (B, K+1, 1)."""
        shares, conditions = state.log_shares.exp(), context.conditions
        gain, exposed, received, readings = measurement = measure(context, state, powers, self.shared)
        measured = (received + 1e-3).log()
        if self.spend_step is not None:
            energy = (received[..., :1] + context.stored + 1e-3).log()
            measured = torch.cat([measured, energy, logsigmoid(state.spend_logits).clamp(min=-5)], -1)
        measures = [context.facts, pad(measured, (0, 0, 1, 0)), 0.4 * state.log_shares, shares, powers]

        # Each slot reads the mean of its device's column of pairs, and of its vector's row.
        by_time, column, row = shares.transpose(1, 2), pad(state.pairs.mean(1), (0, 0, 1, 0)), state.pairs.mean(2)
        slots, pairs = state.slots, self.pair_gain(gain)
        if readings is not None:
            news = slots + self._read_rectifier(context, state, measurement), pairs + self.pair_readings(readings)
            slots, pairs = switched(conditions.has_rectifier, lambda: news, (slots, pairs))
        if self.balances:
            imbalances = _imbalances(context, state, powers, measurement)
            more_time, more_weight, more_state = self.rebalance(imbalances).split(
                [1, 2, self.mixer.alone.in_features], -1
            )
            slots = slots + more_state
        slots = self.mixer(slots, [*measures, column, context.use.T @ row if self.shared else row], by_time)
        by_slot = by_vector = torch.cat([slots, *measures], -1)
        if self.shared:
            listening = context.use * by_time
            by_vector = (listening / listening.sum(-1, keepdim=True)) @ by_slot
        by_device, by_vector = by_slot[:, None, 1:], by_vector.unsqueeze(2)

        pairs = (pairs + self.pair_memory(state.pairs) + self.to_column(by_device) + self.to_row(by_vector)).relu()
        by_link, time_step = self.device_weights(by_device), self.time_step(by_slot)
        if self.balances:
            by_link, time_step = by_link + more_weight[:, None, 1:], time_step + more_time
        prices = (self.pair_weights(pairs) + by_link).clamp(-20, 20).exp()
        weights = prices * exposed
        weights = (weights / weights.sum((2, 3), keepdim=True)).unsqueeze(2)
        momentum, precoders = self.momentum(by_vector).unsqueeze(2), state.precoders
        if precoders is not None:
            weights, momentum = weights.unsqueeze(-1), momentum.unsqueeze(-1)
        mixture = weights * state.amplitudes + momentum * state.mixture
        vectors = phase_directions(context.links, mixture)
        heard = amplitudes(context.links, self.reflect(conditions, vectors))
        if precoders is not None:
            precoders = power_iteration(heard, weights[:, :, 0, :, 0, 0], precoders)
            heard = precoded(heard, precoders, conditions.has_antennas)

        spend_logits = state.spend_logits
        if self.spend_step is not None:
            spend_logits = spend_logits + self.spend_step(by_slot[:, 1:])
        log_shares, kept = _stepped(state.log_shares, time_step), self.shared and precoders is not None
        return State(
            slots, pairs, mixture, heard, vectors, log_shares, spend_logits, precoders, prices[..., 0] if kept else None
        )


class Retime(nn.Module):
    """Move only the durations, for the phases as they ended. A minimum is sensitive to the smallest imbalance."""

    def __init__(self, shared: bool) -> None:
        super().__init__()
        self.shared, self.time_step = shared, _starting_at(balance.TIME_START)

    def forward(self, context: Context, state: State, powers: Tensor) -> State:
        """As `Layer.forward`."""
        imbalances = _imbalances(context, state, powers, measure(context, state, powers, self.shared))
        return state._replace(log_shares=_stepped(state.log_shares, self.time_step(imbalances)))


class Gate(nn.Module):
    """Decide in which uplink slots the access point stays on."""

    def __init__(self, width: int, depth: int = 3) -> None:
        super().__init__()
        self.mixers = nn.ModuleList(Mixer(width, NUM_FACTS + 4) for _ in range(depth))
        self.heads = nn.ModuleList(_linear(width, 1) for _ in range(depth))

    def forward(self, context: Context, state: State) -> Tensor:
        """Return the logit of "on" for each device, (B, K).

        The choice is like packing a knapsack, so each step sees how much time belongs to longer slots, and how much
        of that the previous step left on. That breaks ties between similar devices.
        """
        shares = state.log_shares.exp()
        by_time = shares.transpose(1, 2)
        longer = ((by_time - shares) * 200).sigmoid() * (3 * by_time)
        fixed = [context.facts, shares, longer.sum(-1, keepdim=True)]
        slots, logits = state.slots, torch.zeros_like(shares)
        for mixer, head in zip(self.mixers, self.heads, strict=True):
            on = logits.tanh()
            slots = mixer(slots, [*fixed, on, longer @ on], by_time)
            logits = logits + head(slots)
        return logits[:, 1:, 0]
