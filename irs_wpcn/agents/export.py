"""Writing a policy as one ONNX file, from channels to allocation."""

import json
from pathlib import Path

import onnx

from irs_wpcn.agents.loading import agent_kind, pretrained_path
from irs_wpcn.agents.policies.coverage import check_coverage
from irs_wpcn.agents.policies.onnx_agent import METADATA_KEY, read_model, set_scenario
from irs_wpcn.agents.training.record import Record
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, atomic_path, writable_file
from irs_wpcn.system.scenario import Scenario


def _trace(run: Path) -> tuple[onnx.ModelProto, Record]:
    from irs_wpcn.agents.policies.network.graph import to_onnx
    from irs_wpcn.agents.policies.sb3_policy import EquivariantPolicy
    from irs_wpcn.agents.training.run_folder import load_policy

    policy, record = load_policy(run)
    if not isinstance(policy, EquivariantPolicy):
        raise InputError(
            f"{run}: only the equivariant policy can be exported, and this run's is {record.config.policy!r}"
        )
    model = to_onnx(policy.network, record.scenario)
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(record.to_dict())})
    return model, record


def export(agent: PathLike, path: PathLike, scenario: Scenario) -> None:
    """Write `agent` (a run, an `.onnx` file or "pretrained") to `path`, with `scenario`'s numbers built in."""
    kind = agent_kind(agent)
    if kind not in ("run", "onnx", "pretrained"):
        raise InputError(f"{agent}: only a learned policy can be exported")
    path = writable_file(path, [".onnx"])
    source = pretrained_path(scenario) if kind == "pretrained" else Path(agent)
    model, record = _trace(source) if kind == "run" else read_model(source)
    check_coverage(str(agent), record.scenario, record.config.ranges, scenario)
    set_scenario(model, scenario)
    with atomic_path(path) as temporary:
        temporary.write_bytes(model.SerializeToString())
