"""Starting and resuming a training run."""

import contextlib
import dataclasses
import importlib.metadata
import platform
from collections.abc import Iterator
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from irs_wpcn.agents.policies.sb3_policy import EquivariantPolicy
from irs_wpcn.agents.training.algorithms import algorithm_settings, build_model
from irs_wpcn.agents.training.checkpoints import Checkpoints, Point
from irs_wpcn.agents.training.options import TrainConfig
from irs_wpcn.agents.training.record import BEST, CONFIG, LAST, Record, read_record
from irs_wpcn.agents.training.stages import ascend_throughput, imitate, reinforce
from irs_wpcn.optimizers.solve import check_method
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, exclusive_folder, write_json
from irs_wpcn.support.memory import check_bytes
from irs_wpcn.system.scenario import Scenario

_PACKAGES = ("irs-wpcn", "numpy", "torch", "gymnasium", "stable-baselines3", "numba", "cvxpy")
_FREE_ON_RESUME = ("device", "threads", "cache", "checkpoint_updates", "checkpoint_env_steps")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def _device(name: str) -> str:
    """SB3 would quietly fall back to the CPU, so the device is tried first."""
    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"device {name!r} is not available ({str(error).splitlines()[0][:120]})") from None
    return name


@contextlib.contextmanager
def _threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


def _check(record: Record) -> None:
    """Refuse what would fail later, before anything is written."""
    scenario, config, settings = record.scenario, record.config, record.algorithm_settings
    if config.imitation_steps:
        check_method(scenario, config.teacher)
    if "num_devices" in config.vary and (isinstance(scenario.efficiency, tuple) or scenario.weights):
        raise InputError("vary num_devices cannot be combined with per-device efficiency or weights")
    episodes = max(config.batch_size, config.held_out_draws, settings["n_envs"])
    scenario.check_size(episodes * scenario.num_frames)
    if config.codec != "compact":
        stored = 2 * settings["buffer_size"] if "buffer_size" in settings else settings["n_steps"] * settings["n_envs"]
        check_bytes(f"{config.algorithm}'s buffer", stored * scenario.draw_bytes / 2)


def _resumed(folder: Path, wanted: Record) -> Record:
    stored = read_record(folder)
    for old, new in ((stored.scenario, wanted.scenario), (stored.config, wanted.config)):
        for name, value in dataclasses.asdict(new).items():
            if name not in _FREE_ON_RESUME and value != getattr(old, name):
                raise InputError(f"{folder}: the run has {name} {getattr(old, name)}, so it cannot resume with {value}")
    return dataclasses.replace(stored, config=wanted.config)


def train(
    folder: PathLike, scenario: Scenario, config: TrainConfig, *, resume: bool = False, command: str = ""
) -> list[Point]:
    """Train into a run folder, and return the learning curve. An existing run is only ever resumed."""
    device = _device(config.device)
    record = Record(scenario, config, algorithm_settings(config), command, _versions())
    _check(record)
    with exclusive_folder(folder) as folder, _threads(config.threads):
        if resume:
            record = _resumed(folder, record)
        elif any((folder / name).exists() for name in (CONFIG, BEST, LAST)):
            raise InputError(f"{folder}: already holds a run; pass --resume to go on with it, or choose another --out")
        model = build_model(record, device)
        if not resume:
            write_json(folder / CONFIG, record.to_dict())
        checkpoints = Checkpoints(folder, record, model)
        try:
            if isinstance(model.policy, EquivariantPolicy):
                imitate(model.policy.network, record, checkpoints)
                ascend_throughput(model.policy.network, record, checkpoints)
            reinforce(record, checkpoints)
        finally:
            checkpoints.logger.close()
    return checkpoints.curve
