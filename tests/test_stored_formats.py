"""Files written in any format version must open in every release. Never regenerate them: add a folder per version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, SMALL, objective, read_csv

from irs_wpcn import load_agent, load_channels

STORED = DATA / "format-1"


@pytest.mark.parametrize("name", ["run", "policy.onnx"])
def test_policies_decide_as_they_did(name):
    channels = load_channels(STORED / "solved.mat")
    expected = json.loads((STORED / "summary.json").read_bytes())["agents"]["run"]["mean_sum_throughput"]
    allocation = load_agent(STORED / name, SMALL).allocate(channels)
    assert objective(SMALL, channels, allocation).mean() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["run", "policy.onnx"])
def test_policies_of_version_2_decide_as_they_did(name):
    folder, scenario = DATA / "format-2", SMALL.replace(num_antennas=2, objective="max-min")
    channels = load_channels(folder / "decided.npz")
    allocation = load_agent(folder / name, scenario).allocate(channels)
    assert objective(scenario, channels, allocation) == pytest.approx(
        np.load(folder / "decided.npz")["objective"], rel=1e-3
    )


def test_an_unfinished_run_resumes(cli):
    shutil.copytree(STORED / "run", "run")
    cli("train --out run --resume")
    assert [row["step"] for row in read_csv("run/learning_curve.csv")] == ["0", "10", "10", "20"]


def test_a_sweep_resumes_from_its_saved_parts(cli):
    shutil.copytree(STORED / "sweep", "sweep")
    cli("sweep --vary duplex=full,half --agents aligned --draws 2 --out sweep --scenario", STORED / "scenario.toml")
    assert len([*Path("sweep/parts").iterdir()]) == len(read_csv("sweep/results.csv")) == 2
