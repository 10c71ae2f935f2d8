"""What a run folder's `config.json` and an exported policy say about their training."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from irs_wpcn.agents.training.options import TrainConfig
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import check_version, existing_file, reading
from irs_wpcn.system.scenario import Scenario

FORMAT_VERSION = 1
CONFIG, BEST, LAST = "config.json", "best.zip", "last.zip"


@dataclass(frozen=True)
class Record:
    """Enough to rebuild a run's model, and to repeat the run."""

    scenario: Scenario
    config: TrainConfig
    algorithm_settings: dict[str, Any]
    """The RL algorithm's settings in RL Zoo's form, kept so that later tuning cannot change an old run."""
    command: str
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form."""
        return {"format_version": FORMAT_VERSION} | dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Read the stored form."""
        check_version(stored.get("format_version"), FORMAT_VERSION)
        scenario, config = Scenario.from_dict(stored["scenario"]), TrainConfig(**stored["config"])
        return cls(scenario, config, dict(stored["algorithm_settings"]), stored["command"], stored["versions"])

    def network_options(self) -> dict[str, Any]:
        """The arguments of `EquivariantPolicy` that the run fixes."""
        beamforming = self.scenario.beamforming
        return {"depth": self.config.depth or (2 if beamforming == "dynamic" else 8), "width": self.config.width}


def checkpoint_path(run: Path) -> Path:
    """The checkpoint that `run` names: a folder's best, or the file itself. Its parent is the run folder."""
    return run / BEST if run.is_dir() else existing_file(run)


def read_record(folder: Path) -> Record:
    """Read a run folder's `config.json`."""
    path = folder / CONFIG
    if not path.is_file():
        raise InputError(f"{folder}: not a run folder, as it has no {CONFIG}")
    with reading(existing_file(path), "a run's config"):
        return Record.from_dict(json.loads(path.read_bytes()))
