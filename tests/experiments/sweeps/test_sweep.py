import json
import shutil
import signal
from pathlib import Path

import pytest
from helpers import DATA, SMALL, SMALL_FLAGS, interrupt, read_csv

from irs_wpcn import InputError, solve
from irs_wpcn.experiments.sweeps.grid import sweep
from irs_wpcn.experiments.sweeps.workers import Workers
from irs_wpcn.optimizers.bound import upper_bound

SWEEP = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20:30:10 channel_error=0,0.1 --draws 120"


def test_sweep_is_right_and_independent_of_the_workers(cli):
    for workers in (1, 2):
        cli(f"{SWEEP} --workers {workers} --out by{workers}")
    for name in ("results.csv", "draws.csv"):
        assert Path("by1", name).read_bytes() == Path("by2", name).read_bytes()
    rows = read_csv("by1/results.csv")
    assert len(rows) == 8
    expected = solve(SMALL.replace(max_power_dbm=20), SMALL.sample(120)).sum_throughput.mean()
    assert float(rows[0]["mean_sum_throughput"]) == pytest.approx(expected)


def test_a_killed_sweep_resumes_without_redoing_anything(cli):
    line = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20,30 --agents ao --draws 15 --workers 1"
    status, _ = interrupt(f"{line} --out cut", "parts/*.json", 3, signal.SIGKILL)
    saved = {path: path.stat().st_mtime_ns for path in Path().glob("cut/parts/[!.]*")}
    assert status == -9
    assert len(saved) == 3
    assert "seed was 0 and is now 1" in cli(f"{line} --out cut --seed 1", status=2).err
    assert "reusing 3 of 30 results saved in cut/parts" in cli(f"{line} --out cut").err
    assert "reusing" not in cli(f"{line} --out whole").err
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert Path("cut/draws.csv").read_bytes() == Path("whole/draws.csv").read_bytes()


def test_the_bound_joins_a_finished_sweep_and_follows_each_point(cli):
    line = f"sweep {SMALL_FLAGS} --vary objective=sum,max-min num_antennas=1,2 --agents aligned --draws 3 --workers 1"
    cli(line)
    printed = cli(f"{line} --bound")
    assert "reusing 12 of 24" in printed.err
    assert printed.out.count("(loose)") == 2
    for row in read_csv("results/sweep/results.csv"):
        scenario = SMALL.replace(objective=row["objective_name"], num_antennas=row["num_antennas"])
        solution, limit = solve(scenario, scenario.sample(3), "aligned"), upper_bound(scenario, scenario.sample(3))
        assert float(row["mean_sum_throughput"]) == pytest.approx(solution.sum_throughput.mean())
        assert float(row["mean_objective"]) == pytest.approx(solution.objective.mean())
        assert float(row["share_of_bound"]) == pytest.approx(solution.objective.mean() / limit.mean())
        assert bool(row["bound_looseness"]) == (scenario.num_antennas > 1)


def test_varying_what_cannot_change_given_channels_is_refused():
    with pytest.raises(InputError, match="rician_factor_db only shapes generated channels"):
        sweep("out", "default", {"rician_factor_db": [0, 3]}, ["aligned"], num_draws=None, channels=SMALL.sample(2))


@pytest.mark.parametrize(("version", "fields"), [(1, {}), (2, {"objective": "max-min", "num_antennas": 2})])
def test_a_stored_sweep_is_read_and_not_redone(capsys, version, fields):
    stored = shutil.copytree(DATA / f"format-{version}/sweep", Path("sweep"))
    saved = sorted(draw[0] for path in stored.glob("parts/*") for draw in json.loads(path.read_bytes()))
    arguments = ({"duplex": ["full", "half"]}, ["aligned"])
    with pytest.raises(InputError, match=r"objective was .* and is now proportional"):
        sweep(stored, SMALL.replace(**fields | {"objective": "proportional"}), *arguments, num_draws=2)
    rows = sweep(stored, SMALL.replace(**fields), *arguments, num_draws=2, workers=Workers(1))
    assert "reusing 4 of 4" in capsys.readouterr().err
    assert sorted(float(row["sum_throughput"]) for row in read_csv("sweep/draws.csv")) == saved
    assert all((row.summary.mean_objective == row.summary.mean_sum_throughput) == (version == 1) for row in rows)
