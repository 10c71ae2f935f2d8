"""Keeps the module paths of earlier releases importable, for programs, checkpoints and pickles that name them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "agents.conditions": "agents.policies.inputs",
    "agents.config": "agents.training.options",
    "agents.coverage": "agents.policies.coverage",
    "agents.graph_agent": "agents.policies.runtime",
    "agents.learned": "agents.policies.torch_agent",
    "agents.models": "agents.training.algorithms",
    "agents.network": "agents.policies.network",
    "agents.onnx_agent": "agents.policies.onnx_agent",
    "agents.policy": "agents.policies.sb3_policy",
    "agents.record": "agents.training.record",
    "agents.run_folder": "agents.training.run_folder",
    "envs.simulated": "envs.base",
    "experiments.claims": "experiments.paper.claims",
    "experiments.figures": "experiments.paper.figures",
    "experiments.packing": "experiments.sweeps.packed_agent",
    "experiments.reproduce": "experiments.paper.reproduce",
    "experiments.runner": "experiments.sweeps.workers",
    "experiments.solutions": "experiments.decision_file",
    "experiments.sweep": "experiments.sweeps.grid",
    "experiments.tasks": "experiments.sweeps.jobs",
    "optimizers.draft": "optimizers.raw_solution",
    "system.array_files": "formats.array_files",
    "system.channel_files": "formats.channel_files",
    "system.errors": "support.errors",
    "system.files": "support.files",
    "system.layouts": "formats.layouts",
    "system.options": "support.options",
    "system.progress": "support.progress",
    "system.sampling": "system.generator",
    "system.scenario_file": "formats.scenario_file",
    "system.threads": "support.threads",
}
"""Old path to new path, within the package. A folder's entry covers the modules in it."""


def _new_name(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"irs_wpcn.{old}."):
            return name.replace(old, new, 1)
    return None


class _Finder:
    """Answers an old path with the new module itself, so that classes and state exist only once."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith("irs_wpcn.") and _new_name(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The import system returns whatever `sys.modules` holds once this has run.
        sys.modules[module.__name__] = importlib.import_module(str(_new_name(module.__name__)))


# First, or the usual finder would load a second copy of a module in a moved folder.
sys.meta_path.insert(0, _Finder())
