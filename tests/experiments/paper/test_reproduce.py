from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

from irs_wpcn import Scenario
from irs_wpcn.experiments.paper import figures
from irs_wpcn.experiments.paper.claims import crossing
from irs_wpcn.experiments.paper.reproduce import reproduce
from irs_wpcn.experiments.sweeps.workers import Workers


def test_crossing_interpolates():
    assert crossing(np.array([20, 25, 30]), np.array([1.2, 1.1, 0.85])) == pytest.approx(27)
    assert crossing(np.array([20, 30]), np.array([1.2, 1.0])) is None


def test_reproduce_draws_every_figure_and_judges_the_claims():
    grid = figures.Grid((20, 40), (20, 60), (2, 12), draws=30, paper_draws=1)
    claims, _ = reproduce("out", Scenario(), grid, "fast", 0, Workers(1))
    for name in ("convergence", "crossover", *figures.PLOTS):
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert read_csv(f"out/{name}.csv")
    verdicts = {claim.claim.split(" (")[0]: claim.held for claim in claims}
    assert verdicts["Scheduling order does not matter"]
    assert verdicts["Throughput rises with Pmax"]
    with_penalty, with_fast = (claim for claim in claims if claim.figure == "crossover")
    assert "crosses at" in with_penalty.evidence
    assert not with_fast.held
