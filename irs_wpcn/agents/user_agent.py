"""Agents that users write: `path/to/file.py:Name` or `module:Name`."""

import importlib
import importlib.util
import sys
import zlib
from pathlib import Path
from types import ModuleType
from typing import Any

from irs_wpcn.agents.base import Agent
from irs_wpcn.support.errors import InputError, unknown_name
from irs_wpcn.support.files import existing_file
from irs_wpcn.system.scenario import Scenario


class _Adapter(Agent):
    """Gives `predict` to any object with an `allocate` method."""

    def __init__(self, scenario: Scenario, inner: Any) -> None:
        super().__init__(scenario)
        self.allocate = inner.allocate  # type: ignore[method-assign]

    def allocate(self, channels: Any, state: Any = None) -> Any:
        """Replaced in the constructor, so that `decide` sees the inner method's own arguments."""


def _import(source: str) -> ModuleType:
    if not source.endswith(".py"):
        if str(Path.cwd()) not in sys.path:  # as `python -m` would have it
            sys.path.append(str(Path.cwd()))
        return importlib.import_module(source)
    path = existing_file(source).resolve()
    name = f"irs_wpcn_user_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    if str(path.parent) not in sys.path:  # so that it can import its neighbours, as a script can
        sys.path.append(str(path.parent))
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load_user_agent(name: str, scenario: Scenario) -> Agent:
    """Import the class or function that `name` names, and call it with the scenario."""
    source, attribute = name.rsplit(":", 1)
    try:
        module = _import(source)
        if not hasattr(module, attribute):
            raise unknown_name(f"name in {source}", attribute, (key for key in vars(module) if not key.startswith("_")))
        agent = getattr(module, attribute)(scenario)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: could not be loaded ({type(error).__name__}: {error})") from error
    if not callable(getattr(agent, "allocate", None)):
        raise InputError(f"{name}: called with a scenario, it must return an object with an allocate(channels) method")
    return agent if isinstance(agent, Agent) and hasattr(agent, "scenario") else _Adapter(scenario, agent)
