import numpy as np
import pytest
from helpers import SMALL, any_objective, scenarios, seeds
from hypothesis import given

from irs_wpcn import InputError, utility


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "weights", "rates", "expected"),
    [
        ("sum", (1, 2, 0), (1, 3, 9), 7),
        ("proportional", None, (1, 3, 9), 3),
        ("proportional", (2, 1, 0), (8, 1, 0), 4),
        ("proportional", None, (8, 1, 0), 0),
        ("max-min", (1, 4, 0), (1, 2, 0), 0.5),
        ("max-min", None, (1, 2, 0), 0),
    ],
)
def test_known_values(name, weights, rates, expected):
    assert utility(SMALL.replace(objective=name, weights=weights), rates) == pytest.approx(expected)


@given(scenarios(objective=any_objective), seeds)
def test_it_is_homogeneous_and_concave(scenario, seed):
    first, second = np.random.default_rng(seed).random((2, 4, 5, scenario.num_devices))
    assert utility(scenario, 3 * first) == pytest.approx(3 * utility(scenario, first))
    assert (utility(scenario, first + second) >= utility(scenario, first) + utility(scenario, second) - 1e-12).all()


@pytest.mark.parametrize(("rates", "message"), [((1, 2), "shape"), ((1, 2, -1), "negative"), ((1, 2, np.nan), "NaN")])
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(InputError, match=message):
        utility(SMALL, rates)
