import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test processes already fill the cores
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # one test imports ONNX Runtime itself

import pytest
from hypothesis import settings

from irs_wpcn.cli import main

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Every test works in, and caches to, a folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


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
