"""From a name to an agent. Torch, ONNX Runtime and the solvers load only when that agent needs them."""

import importlib
import os
from pathlib import Path

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.oracles import SolverAgent
from irs_wpcn.agents.policies.shipped import PRETRAINED_FOLDER, pretrained_path  # noqa: F401 (released here)
from irs_wpcn.agents.training.record import checkpoint_path, read_record
from irs_wpcn.agents.user_agent import load_user_agent
from irs_wpcn.optimizers.methods import METHODS
from irs_wpcn.support.errors import InputError, unknown_name
from irs_wpcn.support.files import PathLike, reading
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.tasks import as_scenario

_MODEL_BASED = {"threshold": "ThresholdAgent", "planner": "PlannerAgent", "robust": "RobustAgent"}
"""Each is a module of this package, and its class."""
NAMED_AGENTS = (*METHODS, "pretrained", *_MODEL_BASED)


def agent_kind(name: PathLike) -> str:
    """Say what `name` is: one of `NAMED_AGENTS`, "onnx", "run" or "user". A built-in name wins over a path."""
    text, path = os.fspath(name), Path(name)
    if isinstance(name, str) and text.lower() in NAMED_AGENTS:
        return text.lower()
    if path.suffix.lower() == ".onnx":
        return "onnx"
    if path.is_dir() or path.suffix.lower() == ".zip":
        return "run"
    if ":" in text and text.rsplit(":", 1)[1].isidentifier():
        return "user"
    if path.is_file():
        raise InputError(f"{path}: not an agent; give a run folder, an .onnx file, or file.py:ClassName")
    if len(path.parts) > 1:
        raise InputError(f"{path}: no such run folder")
    raise unknown_name("agent or run folder", text, NAMED_AGENTS)


def stored_scenario(name: PathLike) -> Scenario | None:
    """The scenario that a run folder or an exported policy was made for; None for any other agent."""
    kind, path = agent_kind(name), Path(name)
    if kind == "onnx":
        from irs_wpcn.agents.policies.onnx_file import read_model

        return read_model(path)[1].scenario
    return read_record(checkpoint_path(path).parent).scenario if kind == "run" else None


def load_agent(name: PathLike, scenario: Scenario | str) -> Agent:
    """Return an agent for `scenario`, which may be a task's name. No file is ever unpickled.

    Args:
        name: a method of `solve`; "pretrained"; "planner" or "threshold" (for batteries); "robust" (for channel
            error); a run folder, or a checkpoint in one; an `.onnx` file from `irs-wpcn export`; or your own class,
            as "file.py:Name" or "module:Name".

    Warns:
        OutsideTrainingWarning: a policy was not trained on scenarios like this one or, as it decides, on such channels.
    """
    kind, scenario = agent_kind(name), as_scenario(scenario)
    if kind in METHODS:
        return SolverAgent(scenario, kind)
    if kind in _MODEL_BASED:
        return getattr(importlib.import_module(f"irs_wpcn.agents.{kind}"), _MODEL_BASED[kind])(scenario)
    if kind == "user":
        return load_user_agent(os.fspath(name), scenario)
    if kind == "run":
        from irs_wpcn.agents.policies.torch_agent import policy_agent
        from irs_wpcn.agents.training.run_folder import load_policy

        policy, record = load_policy(Path(name))
        with reading(name, "a run folder"):
            agent = policy_agent(scenario, policy, record.config.codec)
        agent.watch = record.provenance.admit(os.fspath(name), scenario)
        return agent
    if kind == "pretrained":
        from irs_wpcn.agents.policies.pretrained_agent import pretrained_agent

        return pretrained_agent(scenario)
    from irs_wpcn.agents.policies.onnx_agent import OnnxAgent

    return OnnxAgent(scenario, Path(name))
