import json
import runpy
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

from irs_wpcn.experiments.benchmark.draws import FROZEN_TASKS

SCRIPT = runpy.run_path(str(ROOT / "benchmarks/leaderboard.py"))


def results():
    return json.loads(SCRIPT["RESULTS"].read_bytes())


def test_the_page_is_up_to_date_with_the_results():
    assert SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"](results()) + "\n"
    assert results()["tasks"].keys() == FROZEN_TASKS.keys()


def test_a_rows_command_gives_that_row(cli):
    row = results()["tasks"]["default-v1"]["agents"]["aligned"]
    cli("", *shlex.split(row["command"])[1:], "--workers", 1, "--out", "out")
    again = json.loads(Path("out/benchmark.json").read_bytes())["tasks"]["default-v1"]["agents"]["aligned"]
    assert again["share_of_oracle"] == pytest.approx(row["share_of_oracle"], rel=1e-3)


def test_every_row_has_a_result():
    rows = [row for task in results()["tasks"].values() for row in task["agents"].values()]
    assert [row["command"] for row in rows if row["unavailable"] or row["num_failed"]] == []
