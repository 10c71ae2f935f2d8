"""General-purpose optimisers on the same problem, with analytic gradients and the same start as the paper's solvers."""

from collections.abc import Callable

import numpy as np
import pymanopt
from scipy.optimize import minimize
from scipy.special import softmax

from irs_wpcn import Allocation, Channels, Scenario, solve


class Objective:
    """One draw's loss, −throughput in nats, over V phasor vectors, K+1 duration logits and K+1 power shares."""

    def __init__(self, scenario: Scenario, draw: Channels) -> None:
        self.scenario, scale = scenario, scenario.link_budget**0.25
        self.direct_dl, self.direct_ul = draw.direct_dl * scale, draw.direct_ul * scale
        self.cascade_dl, self.cascade_ul = draw.cascade_dl * scale[:, None], draw.cascade_ul * scale[:, None]
        self.use = np.eye(scenario.num_vectors)[scenario.vector_of_slot]
        self.most_power = scenario.power_limits_w / scenario.max_power_w
        self.first = solve(scenario, draw, "aligned").allocation

    def starts(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """`aligned`'s phases and durations. Under self-interference, with the uplink slots on, half on and off."""
        phases, shares = self.first.phases[: self.scenario.num_vectors], self.first.durations_s / self.scenario.usable_s
        levels = (1.0, 0.5, 0.0) if self.scenario.interference_ratio else (1.0,)
        return [
            (phases, np.log(shares + 0.01), self.most_power * np.append(1, np.full(len(shares) - 1, level)))
            for level in levels
        ]

    def __call__(
        self, vectors: np.ndarray, logits: np.ndarray, powers: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Return the loss and its gradient in each argument; for `vectors`, 2 ∂/∂conj(v)."""
        weights, ratio = self.scenario.device_weights, self.scenario.interference_ratio
        by_slot, shares = self.use @ vectors, softmax(logits) + 1e-30
        downlink = self.direct_dl + by_slot @ self.cascade_dl.T
        np.fill_diagonal(downlink[1:], 0)
        uplink = self.direct_ul + (by_slot[1:] * self.cascade_ul).sum(-1)
        downlink_gain, uplink_gain, noise = np.abs(downlink) ** 2, np.abs(uplink) ** 2, 1 + ratio * powers[1:]
        energy = (powers * shares) @ downlink_gain
        snr = energy * uplink_gain / (noise * shares[1:])
        price, saturation = weights / ((1 + snr) * noise), weights * snr / (1 + snr)

        gradients = ((powers * shares)[:, None] * price * uplink_gain * downlink) @ self.cascade_dl.conj()
        gradients[1:] += (price * energy * uplink)[:, None] * self.cascade_ul.conj()
        by_radiated = downlink_gain @ (price * uplink_gain)
        by_share = powers * by_radiated + np.append(0, weights * np.log1p(snr) - saturation)
        by_power = shares * (by_radiated - np.append(0, saturation * ratio / noise))
        value = weights @ (shares[1:] * np.log1p(snr))
        return -value, -2 * self.use.T @ gradients, -shares * (by_share - shares @ by_share), -by_power

    def allocation(self, phases: np.ndarray, logits: np.ndarray, powers: np.ndarray) -> Allocation:
        """The variables in physical units."""
        scenario = self.scenario
        return Allocation(self.use @ phases, softmax(logits) * scenario.usable_s, powers * scenario.max_power_w)


def l_bfgs_b(scenario: Scenario, draw: Channels) -> Allocation:
    """SciPy's L-BFGS-B on the angles, with the powers as bounds."""
    objective, slots = Objective(scenario, draw), scenario.num_devices + 1

    def split(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return flat[: -2 * slots].reshape(scenario.num_vectors, -1), flat[-2 * slots : -slots], flat[-slots:]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        phases, *rest = split(flat)
        vectors = np.exp(1j * phases)
        value, by_vector, *others = objective(vectors, *rest)
        return value, np.concatenate([(by_vector * vectors.conj()).imag.ravel(), *others])

    bounds = [(None, None)] * (scenario.num_vectors * scenario.num_elements + slots)
    bounds += [(0, most) for most in objective.most_power]
    flats = (np.concatenate(start, axis=None) for start in objective.starts())
    results = [minimize(loss, flat, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6) for flat in flats]
    return objective.allocation(*split(min(results, key=lambda result: result.fun).x))


def manifold(scenario: Scenario, draw: Channels) -> Allocation:
    """Pymanopt's conjugate gradient on the complex circle, with each power share written as sin² of an angle."""
    objective, shape = Objective(scenario, draw), (scenario.num_vectors, scenario.num_elements)
    free = pymanopt.manifolds.Euclidean(scenario.num_devices + 1)
    space = pymanopt.manifolds.Product([pymanopt.manifolds.ComplexCircle(shape[0] * shape[1]), free, free])

    def powers(angles: np.ndarray) -> np.ndarray:
        return objective.most_power * np.sin(angles) ** 2

    @pymanopt.function.numpy(space)
    def cost(vectors: np.ndarray, logits: np.ndarray, angles: np.ndarray) -> float:
        return objective(vectors.reshape(shape), logits, powers(angles))[0]

    @pymanopt.function.numpy(space)
    def gradient(vectors: np.ndarray, logits: np.ndarray, angles: np.ndarray) -> list[np.ndarray]:
        _, by_vector, by_logit, by_power = objective(vectors.reshape(shape), logits, powers(angles))
        return [by_vector.ravel(), by_logit, by_power * objective.most_power * np.sin(2 * angles)]

    problem = pymanopt.Problem(space, cost, euclidean_gradient=gradient)
    optimizer = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-3, verbosity=0)
    results = [
        optimizer.run(problem, initial_point=[np.exp(1j * phases).ravel(), logits, np.arcsin(np.sqrt(shares))])
        for phases, logits, shares in objective.starts()
    ]
    vectors, logits, angles = min(results, key=lambda result: result.cost).point
    return objective.allocation(np.angle(vectors).reshape(shape), logits, powers(angles))


GENERAL_SOLVERS: dict[str, Callable[[Scenario, Channels], Allocation]] = {"L-BFGS-B": l_bfgs_b, "Pymanopt": manifold}
