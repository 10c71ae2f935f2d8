"""The scorer takes nothing from an agent but its allocation, and says which agents are mismatched."""

import io
import json
import sys
from pathlib import Path

import pytest
from helpers import DATA, SMALL, SMALL_FLAGS, read_csv

from irs_wpcn import InputError, benchmark, evaluate, throughput
from irs_wpcn.agents.oracles import SolverAgent

REAL = f"{SMALL_FLAGS} --harvester 0.5,-32,-20 --surface practical --draws 2"
WISHFUL = """
from irs_wpcn.agents.oracles import SolverAgent

class Wishful(SolverAgent):
    def __init__(self, scenario):
        super().__init__(scenario.replace(self_interference_db=None), "fast")
"""


def test_an_agent_is_scored_under_the_evaluations_scenario(cli):
    Path("mine.py").write_text(WISHFUL)
    scenario, channels = SMALL.replace(self_interference_db=-55), SMALL.sample(3)
    expected = throughput(scenario, channels, SolverAgent(SMALL, "fast").allocate(channels)).sum(-1).mean()
    rows = evaluate(["mine.py:Wishful", lambda _: SolverAgent(SMALL, "fast")], scenario, draws=3, bound=True)["agents"]
    assert [row["mean_objective"] for row in rows.values()] == pytest.approx(2 * [expected])
    flags = f"{SMALL_FLAGS} --self-interference-db -55 --draws 3"
    assert f"{expected:#.5g}" in cli(f"solve --agent mine.py:Wishful {flags} --out solved.npz").out


def test_a_result_above_the_bound_is_an_error(monkeypatch, cli):
    monkeypatch.setattr("irs_wpcn.optimizers.bound.bound_episodes", lambda _, draws: [1e-3] * len(draws))
    with pytest.raises(InputError, match="above its proven upper bound"):
        evaluate("fast", SMALL, draws=2, bound=True)
    for line in ("sweep --vary duplex=half --draws 2 --bound", "benchmark --quick --tasks default"):
        assert "above its proven" in cli(f"{line} --agents fast --workers 1", status=2).err


def test_every_table_names_the_mismatched_and_the_oracle_is_not_one(cli):
    note = "mismatched, built for ideal hardware and scored with the real harvester and surface: "
    assert f"{note}ao, fast." in cli(f"evaluate --agents ao fast {REAL} --workers 1").out
    assert json.loads(Path("results/evaluate/summary.json").read_bytes())["oracle"]["name"] == "gradient"
    assert f"{note}fast." in cli(f"solve --agent fast {REAL} --out solved.npz").out
    assert f"{note}fast, aligned." in cli(f"sweep --vary duplex=half {REAL} --workers 1").out
    assert [row["mismatch"] for row in read_csv("results/sweep/results.csv")] == ["", *2 * ["harvester surface"]]
    assert "mismatched" in cli("train --out run --circuit-power-w 1e-6 --teacher fast", status=2).err


def test_a_sweep_varies_tables(cli):
    values = f"none;{DATA}/user-files/rectifier.csv;piecewise:0.5,-32,-20"
    cli(f"sweep --agents aligned {SMALL_FLAGS} --draws 2 --workers 1 --vary", f"harvester={values}")
    rows = read_csv("results/sweep/results.csv")
    assert len({row["harvester"] for row in rows}) == len({row["mean_objective"] for row in rows}) == 3


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_tables_print_on_any_console(monkeypatch, encoding):
    results = benchmark("no-irs", "si55", quick=True, workers=1), evaluate("fast", SMALL, draws=2)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    print(*results, flush=True)
    assert b"of -55 dB" in console.buffer.getvalue()
    assert b"?" not in console.buffer.getvalue()
