"""Agents that users write: `path/to/file.py:Name` or `module:Name`."""

import contextlib
import importlib
import importlib.util
import sys
import warnings
import zlib
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.user_sources import Sources, read_sources, search_folder
from irs_wpcn.support.errors import InputError, unknown_name
from irs_wpcn.system.scenario import Scenario

_loaded: dict[str, tuple[Path, bytes]] = {}
"""The file and code behind each module that an agent has used in this process."""


class _Adapter(Agent):
    """Gives `predict` to any object with an `allocate` method."""

    def __init__(self, scenario: Scenario, inner: Any) -> None:
        super().__init__(scenario)
        self.allocate = inner.allocate  # type: ignore[method-assign]

    def allocate(self, channels: Any, state: Any = None) -> Any:
        """Replaced in the constructor, so that `decide` sees the inner method's own arguments."""


def _forget_stale_code(sources: Sources) -> None:
    """Have Python read the agent's files again if they were edited, or if another agent's had the same names."""
    modules = {
        name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): (sources.root / name, content)
        for name, content in sources.files.items()
    }
    if any(_loaded.get(name, now) != now for name, now in modules.items()):
        for name, (path, _) in _loaded.items():
            file = getattr(sys.modules.get(name), "__file__", None)
            if file and Path(file).resolve() == path.resolve():
                parent, _dot, child = name.rpartition(".")
                del sys.modules[name]
                getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)
        _loaded.clear()
    _loaded.update(modules)
    for path, _ in modules.values():
        # Python dates bytecode in whole seconds, and so misses a quick edit that keeps the file's size.
        with contextlib.suppress(OSError):
            bytecode = Path(importlib.util.cache_from_source(str(path)))
            if bytecode.stat().st_mtime_ns <= path.stat().st_mtime_ns:
                bytecode.unlink()


def _import(source: str) -> ModuleType:
    sources = read_sources(source)
    _forget_stale_code(sources)
    if not source.endswith(".py"):
        return importlib.import_module(source)
    path = Path(source).resolve()
    name = f"irs_wpcn_user_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    search_folder(path.parent)  # so that it can import its neighbours, as a script can
    for neighbour in sources.files.keys() - {path.name}:
        found = PathFinder.find_spec(neighbour.removesuffix(".py"))
        if found and found.origin and Path(found.origin).resolve() != (sources.root / neighbour).resolve():
            warnings.warn(f"{source} will import {found.origin}, and not the {neighbour} beside it", stacklevel=2)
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
    return as_agent(name, agent, scenario)


def as_agent(name: str, agent: Any, scenario: Scenario) -> Agent:
    """Make an `Agent` of any object with an `allocate` method."""
    if not callable(getattr(agent, "allocate", None)):
        raise InputError(f"{name}: called with a scenario, it must return an object with an allocate(channels) method")
    return agent if isinstance(agent, Agent) and hasattr(agent, "scenario") else _Adapter(scenario, agent)
