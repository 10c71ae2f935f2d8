import re

import numpy as np
import pytest
from helpers import ROOT

import irs_wpcn
from irs_wpcn import InputError, Scenario
from irs_wpcn.experiments.benchmark.draws import FROZEN_TASKS, check_draws, task_seed
from irs_wpcn.system.tasks import TASKS


def test_every_task_is_frozen_with_draws_of_its_own():
    assert FROZEN_TASKS.keys() == TASKS.keys()
    assert len({task_seed(task) for task in TASKS}) == len(TASKS)
    for task in TASKS:
        check_draws(task)


@pytest.mark.parametrize("length", range(1, 5))
def test_no_shorter_seed_gives_the_test_draws(length):
    seed = task_seed("default-v1")
    assert not np.isin(Scenario().sample(2, seed[:length]).direct_dl, Scenario().sample(2, seed).direct_dl).any()


def change_draws(monkeypatch, change):
    sample = Scenario.sample_episodes
    monkeypatch.setattr(Scenario, "sample_episodes", lambda *arguments: sample(*arguments)._map(change))


@pytest.mark.parametrize("task", ["default-v1", "channel-error-v1"])
def test_the_fingerprint_survives_another_machines_rounding(monkeypatch, task):
    rng = np.random.default_rng(0)
    change_draws(monkeypatch, lambda array: array * (1 + 3e-5 * (1 + 1j) * (1 + rng.standard_normal(array.shape))))
    check_draws(task)


@pytest.mark.parametrize(
    "change",
    [
        np.conj,
        lambda array: array * 1.01,
        lambda array: array[[1, 0, *range(2, len(array))]],
        lambda array: np.concatenate([array[:-1], -array[-1:]]),
    ],
    ids=["conjugated", "scaled", "two swapped", "the last changed"],
)
def test_the_fingerprint_notices_a_change(monkeypatch, change):
    change_draws(monkeypatch, change)
    with pytest.raises(InputError, match="default-v1: its test draws have changed"):
        check_draws("default-v1")


def test_the_page_lists_the_tasks_as_they_are():
    page = (ROOT / "docs/benchmark.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\S+-v\d+)` \| `?(.*?)`? ?\| `(\w+)` \| (\d+) \|$", page, re.MULTILINE)
    listed = {
        name: (eval(f"Scenario({fields})", vars(irs_wpcn)), oracle, int(draws)) for name, fields, oracle, draws in rows
    }
    assert listed == {name: (TASKS[name], task.oracle, task.num_draws) for name, task in FROZEN_TASKS.items()}
