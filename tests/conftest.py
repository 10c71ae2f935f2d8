"""Shuts out chance and the caller's shell, for the tests and for the processes that they start."""

import itertools
import os
import random

_STEERING = ("DASK_", "NUMBA_", "JOBLIB_", "LOKY_", "MPL", "HYPOTHESIS_", "TQDM_", "OPENBLAS_NUM_", "MKL_NUM_")
for _name in list(os.environ):
    if _name.startswith(_STEERING) or _name in ("PYTHONWARNINGS", "PYTHONOPTIMIZE", "PYTHONIOENCODING", "FORCE_COLOR"):
        del os.environ[_name]
os.environ.update(
    OMP_NUM_THREADS="1",  # the test processes already fill the cores
    ORT_DISABLE_TELEMETRY="1",  # one test imports ONNX Runtime itself
    MPLBACKEND="agg",
    COLUMNS="120",
    PYTHONUTF8="1",
    PYTHONHASHSEED="0",
)

import gymnasium
import numpy as np
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from irs_wpcn.cli import main

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, which depends on the tests that ran before.
_NO_CONSTANTS = providers._local_constants
providers._get_local_constants = lambda: _NO_CONSTANTS


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Every test works in, and caches to, a folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def no_entropy(monkeypatch):
    """A space or an environment that a test leaves unseeded takes the seeds 0, 1, 2, ... in turn."""
    seeds, seeded = itertools.count(), gymnasium.utils.seeding.np_random
    monkeypatch.setattr(
        gymnasium.utils.seeding, "np_random", lambda seed=None: seeded(next(seeds) if seed is None else seed)
    )
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002 (Stable-Baselines3 uses the global generator)


@pytest.fixture
def cli(capsys):
    """Run a command, check its exit status, and return what it printed."""

    def run(line, *words, status=0):
        capsys.readouterr()
        found = main([*line.split(), *map(str, words)])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
