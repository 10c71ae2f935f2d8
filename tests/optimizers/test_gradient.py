import numpy as np
import pytest
import torch
from helpers import HARDWARE_CASES, SMALL, load_case, objective
from numpy.testing import assert_allclose

from irs_wpcn import Harvester, InputError, Scenario, solve, throughput, utility
from irs_wpcn.optimizers import gradient
from irs_wpcn.optimizers.methods import default_method, mismatch

TARGETS = dict.fromkeys([*HARDWARE_CASES, "si55", "static-si55", "one-bit-blocked"], 0.995)
TARGETS |= {"paper": 0.999, "antennas-4": 0.999, "proportional": 0.999, "max-min": 0.99}


@pytest.mark.parametrize("name", TARGETS)
def test_it_reaches_the_best_known(name):
    scenario, channels, _, best = load_case(name)
    solution = solve(scenario, channels[:2], None if name in HARDWARE_CASES else "gradient")
    assert_allclose(solution.objective, objective(scenario, channels[:2], solution.allocation), rtol=1e-6)
    assert solution.objective.sum() >= TARGETS[name] * utility(scenario, best[:2]).sum()


def test_a_draws_result_depends_on_neither_its_batch_nor_the_blocks(monkeypatch):
    scenario, channels = SMALL.replace(harvester=Harvester.piecewise(0.5, -32, -20)), SMALL.sample(3)
    together = solve(scenario, channels).objective
    monkeypatch.setattr(gradient, "_BLOCK_BYTES", 1)
    assert_allclose(solve(scenario, channels[::-1]).objective[::-1], together, rtol=1e-5)


def test_an_objective_may_close_over_a_number_for_each_draw(monkeypatch):
    monkeypatch.setattr(gradient, "_BLOCK_BYTES", 1)
    channels, weights = SMALL.sample(2), np.array([[1.0, 0.1, 0.1], [0.2, 0.3, 1.0]])
    solution = solve(SMALL, channels, objective=lambda rates: (rates * torch.tensor(weights)).sum(-1))
    assert_allclose(solution.objective, (throughput(SMALL, channels, solution.allocation) * weights).sum(-1), rtol=1e-6)
    expected = [solve(SMALL.replace(weights=row), draw).objective for row, draw in zip(weights, channels, strict=True)]
    assert_allclose(solution.objective, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda rates: rates.sum(), "wrong shape"),
        (lambda rates: rates.sum(0), "wrong shape"),
        (lambda rates: (-rates).sqrt().sum(-1), "NaN"),
        (lambda rates: rates.detach().sum(-1), "no gradient"),
        (lambda rates: rates.round().sum(-1), "no gradient"),
        ("max-min", "torch function"),
    ],
)
def test_a_faulty_objective_is_named(function, cause):
    with pytest.raises(InputError, match=cause):
        solve(SMALL, SMALL.sample(2), objective=function)


def test_other_methods_refuse_an_objective():
    with pytest.raises(InputError, match="cannot take yours"):
        solve(SMALL, SMALL.sample(1), "fast", objective=lambda rates: rates.sum(-1))


def test_the_default_method_is_never_mismatched():
    real = Scenario(circuit_power_w=1e-6)
    assert [default_method(scenario) for scenario in (Scenario(phase_bits=1), real)] == ["fast", "gradient"]
    assert [mismatch(real, name) for name in ("ao", "planner", "gradient")] == [*2 * [["circuit_power_w"]], []]
