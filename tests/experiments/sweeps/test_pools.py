import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DATA, SMALL, SMALL_FLAGS, interrupt, read_csv

from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.experiments.comparison import evaluate
from irs_wpcn.experiments.sweeps import workers
from irs_wpcn.experiments.sweeps.grid import sweep
from irs_wpcn.optimizers.solve import run_method

SWEEP = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20:30:10 channel_error=0,0.1 --draws 120"
AGENT = """
import os, time, warnings
from irs_wpcn import solve
from irs_wpcn.optimizers.solution import ConvergenceWarning

class Mine:
    def __init__(self, scenario):
        self.scenario = scenario

    def allocate(self, channels):
        {}
        return solve(self.scenario, channels, "aligned").allocation
"""


@pytest.fixture
def cluster(request, tmp_path):
    """A scheduler and one worker in this process, which talk over TCP."""
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=request.param, local_directory=tmp_path, **options
    ) as cluster:
        yield cluster


def executed(cluster):
    return sum(worker.state.executed_count for worker in cluster.workers.values())


def test_sweep_on_a_dask_cluster_without_a_shared_disk(cli, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, local_directory=tmp_path) as cluster, cluster.get_client() as client:
        # The workers keep the folder that they started in, so the relative path below means nothing to them.
        Path("client").mkdir()
        monkeypatch.chdir("client")
        cli("export pretrained --out policy.onnx")
        Path("mine.py").write_text(AGENT.format("import beside"))
        Path("beside.py").touch()
        cli(f"{SWEEP} --agents policy.onnx mine.py:Mine --out remote --dask {cluster.scheduler_address}")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 16
    cli(f"{SWEEP} --agents policy.onnx mine.py:Mine --out local --workers 1")
    assert Path("remote/draws.csv").read_bytes() == Path("local/draws.csv").read_bytes()


@pytest.mark.parametrize("cluster", [1], indirect=True)
def test_a_cluster_of_one_thread_does_all_the_work(cli, cluster):
    cli(f"{SWEEP} --agents aligned --dask {cluster.scheduler_address}")
    assert executed(cluster) == 8
    cli(f"evaluate {SMALL_FLAGS} --agents aligned --draws 2 --dask {cluster.scheduler_address}")
    assert executed(cluster) == 10
    cli(f"benchmark --quick --tasks static --agents aligned --dask {cluster.scheduler_address}")
    assert executed(cluster) == 12


@pytest.mark.parametrize("cluster", [4], indirect=True)
def test_threads_keep_each_draws_convergence(cluster, monkeypatch):
    def solve(scenario, channels, method):
        allocation, raw = run_method(scenario, channels, method)
        return allocation, raw._replace(converged=channels.direct_dl[..., 0].real > 0)

    monkeypatch.setattr("irs_wpcn.experiments.sweeps.jobs.run_method", solve)
    Path("mine.py").write_text(
        AGENT.format("self.scenario.max_power_dbm % 2 and warnings.warn('early', ConvergenceWarning)")
    )
    where = workers.Workers(dask_address=cluster.scheduler_address)
    sweep("out", SMALL, {"max_power_dbm": range(8)}, ["aligned", "mine.py:Mine"], num_draws=5, workers=where)
    stopped = (SMALL.sample(5).direct_dl[:, 0].real <= 0).tolist()
    assert 0 < sum(stopped) < 5
    expected = [flag for power in range(8) for flag in (*stopped, *[bool(power % 2)] * 5)]
    assert [bool(row["warning"]) for row in read_csv("out/draws.csv")] == expected


@pytest.mark.parametrize("cluster", [1], indirect=True)
def test_a_lost_scheduler_gets_one_line_and_loses_nothing(cli, cluster, monkeypatch):
    def save_and_lose(*arguments, **options):
        write_json(*arguments, **options)
        cluster.close()

    write_json = workers.write_json
    with monkeypatch.context() as patch:
        patch.setattr(workers, "write_json", save_and_lose)
        error = cli(f"{SWEEP} --agents aligned --dask {cluster.scheduler_address}", status=2).err
    assert error.splitlines()[-1].startswith("error: lost the Dask scheduler at tcp://127.0.0.1")
    assert "Traceback" not in error
    assert "reusing" in cli(f"{SWEEP} --agents aligned --workers 1").err


def test_a_killed_sweep_leaves_no_worker():
    """The workers share the sweep's standard error, and `interrupt` waits for its end. One is deep in a long task."""
    Path("mine.py").write_text(AGENT.format("self.scenario.duplex == 'half' and (time.sleep(600), open('woke', 'w'))"))
    line = f"sweep {SMALL_FLAGS} --vary duplex=half,full --agents mine.py:Mine --draws 1 --workers 2"
    assert interrupt(line, "parts/*.json", 1, signal.SIGKILL)[0] == -signal.SIGKILL
    assert not Path("woke").exists()


def test_a_worker_that_dies_gets_one_line(cli):
    Path("mine.py").write_text(AGENT.format("os._exit(1)"))
    assert "a worker died" in cli(f"{SWEEP} --agents mine.py:Mine --workers 2", status=2).err


def test_a_policys_warning_about_the_channels_comes_once_in_each_evaluation():
    faint = SMALL.sample(101)._map(lambda array: array * 1e-4)
    for _ in range(2):
        with pytest.warns(OutsideTrainingWarning, match="/format-1/policy.onnx is outside .* link strength") as caught:
            evaluate(DATA / "format-1/policy.onnx", SMALL, faint, oracle="aligned")
        assert len(caught) == 1


def test_local_workers_leave_nothing_to_warn_of_at_exit():
    words = f"sweep {SMALL_FLAGS} --vary max_power_dbm=20,30 --agents ao --draws 2 --workers 2 --out out".split()
    done = subprocess.run([sys.executable, "-m", "irs_wpcn.cli", *words], capture_output=True, text=True, check=True)
    assert "Warning" not in done.stderr
