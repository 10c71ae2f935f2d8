"""Who takes part: from what a user names, to the runs that make up one row on one task."""

import glob
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.agents.training.record import CONFIG, checkpoint_path, read_record
from irs_wpcn.experiments.comparison import labelled
from irs_wpcn.experiments.sweeps.packed_agent import PackedAgent
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.tasks import TASKS, task_name

TASK = "{task}"


class Entry(NamedTuple):
    """One row on one task."""

    runs: list[PackedAgent]
    """Several are seeds of one method."""
    unavailable: str = ""
    """Why it cannot play, if it has no runs."""
    note: str = ""
    """How the task differs from what it was trained for."""


def _exists(agent: str) -> bool:
    """Whether a run, a policy or the file of a file.py:Name is there under this very name."""
    path, colon, _ = agent.rpartition(".py:")
    return os.path.exists(f"{path}.py" if colon else agent)  # noqa: PTH110 (`Path` raises for an impossible name)


def _split(agent: Any) -> tuple[str, Any] | None:
    """The two halves of NAME=AGENT. A path that holds an = stays a path."""
    if not isinstance(agent, str) or _exists(agent):
        return None
    name, equals, rest = agent.partition("=")
    return (name, rest) if name and equals and rest else None


def by_name(agents: Any) -> dict[str, Any]:
    """Label agents as `evaluate` does. In a list, NAME=AGENT also names one, and repeating NAME pools them."""
    if isinstance(agents, Mapping):
        return labelled(agents)
    rows: dict[str, Any] = {}
    for label, agent in labelled(agents).items():
        name, agent = _split(agent) or (label, agent)
        rows.setdefault(name, []).append(agent)
    return rows


def _matches(pattern: str) -> list[str]:
    """The runs and exported policies that `pattern` matches. Only * is special, since names may hold ? and [."""
    found = glob.glob("*".join(map(glob.escape, pattern.split("*"))))  # noqa: PTH207 (it may be absolute)
    return sorted(path for path in found if Path(path, CONFIG).is_file() or path.endswith((".onnx", ".zip")))


def _expand(agent: Any, task: str) -> Iterator[Any]:
    """The agents that `agent` stands for on `task`. Raises `FileNotFoundError` where only this task lacks them."""
    if isinstance(agent, list | tuple):
        for part in agent:
            yield from _expand(part, task)
    elif isinstance(agent, Mapping):
        yield from _expand([value for name, value in agent.items() if task_name(name) == task], task)
    elif not isinstance(agent, str | os.PathLike) or not (TASK in str(agent) or "*" in str(agent)):
        yield agent
    else:
        pattern = str(agent).replace(TASK, task)
        found = [pattern] if _exists(pattern) else _matches(pattern)
        if not found:
            raise (FileNotFoundError if TASK in str(agent) else InputError)(f"there is no run at {pattern}")
        yield from found


def entry(name: str, agent: Any, task: str) -> Entry:
    """Find and try the runs of one row. A name that is wrong on every task is an error."""
    try:
        agents = list(_expand(agent, task))
    except FileNotFoundError as error:
        return Entry([], str(error))
    try:
        runs = [PackedAgent.of(part, name) for part in agents]
    except InputError as error:
        if TASK not in str(agent):
            raise
        return Entry([], str(error))
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OutsideTrainingWarning)
            for run in runs:
                run.check(TASKS[task])
    except InputError as error:
        return Entry([], str(error))
    notes = (str(item.message) for item in caught if item.category is OutsideTrainingWarning)
    return Entry(runs, "" if runs else "no agent is given for this task", next(notes, ""))


def training_command(run: PackedAgent) -> str | None:
    """The command that a run folder records."""
    return read_record(checkpoint_path(Path(run.name)).parent).command if run.kind == "run" else None
