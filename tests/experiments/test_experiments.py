import json
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from helpers import SMALL, SMALL_FLAGS, interrupt, read_csv

from irs_wpcn import Scenario, solve, throughput
from irs_wpcn.experiments.paper import figures
from irs_wpcn.experiments.paper.claims import crossing
from irs_wpcn.experiments.paper.reproduce import reproduce
from irs_wpcn.experiments.sweeps.workers import Workers

SWEEP = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20:30:10 channel_error=0,0.1 --draws 120"
FLAKY = """
from irs_wpcn import solve

class Flaky:
    def __init__(self, scenario):
        self.scenario = scenario

    def allocate(self, channels):
        if (channels.direct_dl[..., 0] == self.scenario.sample(3).direct_dl[2, 0]).any():
            raise RuntimeError("=not $this^$ one")
        return solve(self.scenario, channels, "aligned").allocation
"""


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_bytes())


def test_evaluate_reports_the_right_numbers(cli):
    channels = SMALL.sample(6, seed=3)
    np.savez("mine.npz", **vars(channels))
    table = cli("evaluate --agents ao no-irs --channels mine.npz --weights 1,2,3 --workers 1 --out out").out
    scenario = SMALL.replace(weights=(1, 2, 3))
    oracle, solution = solve(scenario, channels, "ao").sum_throughput, solve(scenario, channels, "no-irs")
    own, rates = solution.sum_throughput, throughput(scenario, channels, solution.allocation)
    expected = {
        "mean_sum_throughput": own.mean(),
        "ci95_half_width": scipy.stats.t.interval(0.95, 5, scale=scipy.stats.sem(own))[1],
        "share_of_oracle": own.mean() / oracle.mean(),
        "worst_share_of_oracle": min(own / oracle),
        "jain_fairness": np.mean(rates.sum(1) ** 2 / (3 * (rates**2).sum(1))),
    }
    row = summary()["agents"]["no-irs"]
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert f"{own.mean():#.4g} ±" in table
    assert [float(line["sum_throughput"]) for line in read_csv("out/draws.csv")] == pytest.approx([*oracle, *own])
    assert Path("out/quality_vs_time.png").read_bytes().startswith(b"\x89PNG")


def test_bare_evaluate_and_episodes_need_no_flags(cli):
    cli("evaluate --draws 2 --workers 1 --out out")
    assert summary()["agents"]["pretrained"]["share_of_oracle"] > summary()["agents"]["aligned"]["share_of_oracle"]
    assert "episodes of 24 frames" in cli("evaluate --env IRSFullDuplexWPCNBattery-v0 --draws 2 --out out").out
    assert summary()["agents"]["pretrained"]["share_of_oracle"] > 1.05


@pytest.mark.parametrize("command", ["evaluate", "sweep --vary max_power_dbm=30"])
def test_a_failed_draw_is_recorded_and_reported(cli, command):
    Path("_$a^$.py").write_text(FLAKY)
    error = cli(f"{command} {SMALL_FLAGS} --agents _$a^$.py:Flaky --draws 5 --workers 1 --out out", status=1).err
    assert "1 of 5 draws failed" in error
    assert [bool(row["error"]) for row in read_csv("out/draws.csv")[:5]] == [False, False, True, False, False]


def test_sweep_is_right_and_independent_of_the_workers(cli):
    for workers in (1, 2):
        cli(f"{SWEEP} --workers {workers} --out by{workers}")
    for name in ("results.csv", "draws.csv"):
        assert Path("by1", name).read_bytes() == Path("by2", name).read_bytes()
    rows = read_csv("by1/results.csv")
    assert len(rows) == 8
    expected = solve(SMALL.replace(max_power_dbm=20), SMALL.sample(120)).sum_throughput.mean()
    assert float(rows[0]["mean_sum_throughput"]) == pytest.approx(expected)


def test_sweep_on_a_dask_cluster_without_a_shared_disk(cli, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, local_directory=tmp_path) as cluster, cluster.get_client() as client:
        # The workers keep the folder that they started in, so the relative path below means nothing to them.
        Path("client").mkdir()
        monkeypatch.chdir("client")
        cli("export pretrained --out policy.onnx")
        cli(f"{SWEEP} --agents policy.onnx aligned --out remote --dask {cluster.scheduler_address}")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 16
    cli(f"{SWEEP} --agents policy.onnx aligned --out local --workers 1")
    assert Path("remote/draws.csv").read_bytes() == Path("local/draws.csv").read_bytes()


def test_a_killed_sweep_resumes_without_redoing_anything(cli):
    line = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20,30 --agents ao --draws 15 --workers 1"
    status, _ = interrupt(f"{line} --out cut", "parts/*.json", 3, signal.SIGKILL)
    saved = {path: path.stat().st_mtime_ns for path in Path().glob("cut/parts/[!.]*")}
    assert status == -9
    assert len(saved) == 3
    assert "seed was 0 and is now 1" in cli(f"{line} --out cut --seed 1", status=2).err
    cli(f"{line} --out cut")
    cli(f"{line} --out whole")
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert Path("cut/draws.csv").read_bytes() == Path("whole/draws.csv").read_bytes()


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
