"""The difference-of-convex step of Section V, for the vector that several uplink slots share."""

import dataclasses

import numpy as np

from irs_wpcn.optimizers.paper.programs import LiftedProgram, SubproblemError, program
from irs_wpcn.optimizers.paper.state import Problem, Variables
from irs_wpcn.system.phasors import power_gain

RANK_TOLERANCE = 1e-3
"""The largest (tr V − ‖V‖₂) / tr V that counts as rank one."""
_MAX_STEPS = 60


def forget_warm_start(problem: Problem) -> None:
    """Keep a draw's result independent of the draw solved before it."""
    program(LiftedProgram, *problem.channels.cascade_dl.shape).warm = False


def dc_step(problem: Problem, variables: Variables) -> Variables:
    """Lift ṽ = (1, v) to V = ṽṽᴴ, and solve rank-penalised SDPs, lowering ρ, until V is rank one and settled.

    With h = (direct, cascade) for each link, |s|²|r|² = |h_dlᵀ V conj(h_ul)|² is convex in V, so its tangent is a
    lower bound. The tangent takes a real part, which the paper omits. With `partial`, slot 0's energy adds a term
    in |r|² alone, which is linear in V.
    """
    scenario, channels = problem.scenario, problem.channels
    downlink = np.column_stack([channels.direct_dl, channels.cascade_dl])
    uplink = np.column_stack([channels.direct_ul, channels.cascade_ul])
    radiated, first = variables.powers * variables.shares, scenario.num_vectors - 1
    to_snr = problem.gap / (variables.noise * variables.shares[1:])
    shared = to_snr * np.maximum(radiated[first:].sum() - radiated[1:], 0)
    dedicated = to_snr * (radiated[:first] @ power_gain(problem.amplitudes(variables.vectors)[0][:first]))
    weights = problem.weights * variables.shares[1:]
    # The objective is relative, as in the other steps, so that ρ means the same for weak and strong channels.
    weights = weights / problem.objective(variables) * len(downlink.T)

    def snr(lifted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        product = np.einsum("km,mn,kn->k", downlink, lifted, uplink.conj())
        uplink_gain = np.einsum("km,mn,kn->k", uplink, lifted, uplink.conj()).real
        return shared * power_gain(product) + dedicated * uplink_gain, product

    vector = np.append(1, variables.vectors[-1])
    lifted, leading = np.outer(vector, vector.conj()), vector / np.linalg.norm(vector)
    penalty_coefficient, value = scenario.penalty_coefficient, weights @ np.log1p(snr(lifted)[0])
    for _ in range(_MAX_STEPS):
        present, product = snr(lifted)
        left = 2 * (shared * product.conj())[:, None] * downlink + dedicated[:, None] * uplink
        lifted = program(LiftedProgram, *channels.cascade_dl.shape).solve(
            weights,
            offset=(1 - shared * power_gain(product)) / (1 + present),
            slope=left[:, :, None] * uplink.conj()[:, None, :] / (1 + present)[:, None, None],
            # tr V is fixed, so the penalty's tangent −tr((I − λλᴴ) V) / 2ρ only rewards λᴴ V λ.
            reward=np.outer(leading.conj(), leading) / (2 * penalty_coefficient),
        )
        eigenvalues, eigenvectors = np.linalg.eigh(lifted)
        leading, residual = eigenvectors[:, -1], 1 - eigenvalues[-1] / eigenvalues.sum()
        previous, value = value, weights @ np.log1p(snr(lifted)[0])
        if abs(residual) < RANK_TOLERANCE and value - previous < scenario.inner_tolerance * previous:
            vectors = variables.vectors.copy()
            vectors[-1] = np.exp(1j * np.angle(leading[1:] * leading[0].conj()))
            return dataclasses.replace(variables, vectors=vectors)
        penalty_coefficient *= scenario.penalty_decay
    raise SubproblemError(f"the semidefinite relaxation kept a rank-one residual of {residual:.2g}")
