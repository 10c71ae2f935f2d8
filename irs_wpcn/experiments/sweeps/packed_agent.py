"""Agents as bytes, so that workers need no shared disk."""

import functools
import hashlib
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.loading import agent_kind, load_agent
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.agents.training.record import CONFIG, checkpoint_path
from irs_wpcn.optimizers.solve import PAPER_METHODS
from irs_wpcn.support.files import existing_file
from irs_wpcn.system.scenario import Scenario


@dataclass(frozen=True)
class PackedAgent:
    """An agent's name and the files behind it. Two are equal when their contents are."""

    name: str = field(compare=False)
    kind: str
    entry: str
    """What to give `load_agent`, relative to the unpacked files if there are any."""
    digest: str
    files: dict[str, bytes] = field(compare=False, repr=False)

    @classmethod
    def of(cls, name: str) -> "PackedAgent":
        """Read the files that `name` stands for."""
        kind, path = agent_kind(name), Path(name)
        entry, paths = name if kind == "user" else kind, []
        if kind == "run":
            checkpoint = checkpoint_path(path)
            entry, paths = checkpoint.name, [checkpoint.with_name(CONFIG), checkpoint]
        elif kind == "onnx":
            entry, paths = path.name, [path]
        elif kind == "user" and (source := name.rsplit(":", 1)[0]).endswith(".py"):
            entry, paths = path.name, [Path(source)]
        files = {path.name: existing_file(path).read_bytes() for path in paths}
        return cls(name, kind, entry, hashlib.sha256(b"".join(files.values())).hexdigest() if files else "", files)

    @property
    def slow(self) -> bool:
        """Whether one draw takes long enough to be a task of its own."""
        return self.kind in PAPER_METHODS

    def load(self, scenario: Scenario) -> Agent:
        """Build the agent. A user's is built afresh, so that state it keeps cannot tie results to the worker."""
        return (_load if self.kind == "user" else _load_cached)(self, scenario)


def _load(packed: PackedAgent, scenario: Scenario) -> Agent:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideTrainingWarning)  # the parent process has said it once
        if not packed.files:
            return load_agent(packed.entry, scenario)
        source = Path(packed.name.rsplit(":", 1)[0])
        if packed.kind == "user" and source.is_file() and source.read_bytes() == packed.files[source.name]:
            return load_agent(packed.name, scenario)  # in place, it also finds its neighbours
        with tempfile.TemporaryDirectory() as folder:
            for name, content in packed.files.items():
                Path(folder, name).write_bytes(content)
            return load_agent(str(Path(folder, packed.entry)), scenario)


_load_cached = functools.lru_cache(maxsize=4)(_load)
