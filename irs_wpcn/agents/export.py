"""Writing a policy as one ONNX file, from channels to allocation."""

import json
from pathlib import Path

import onnx

from irs_wpcn.agents.loading import agent_kind
from irs_wpcn.agents.policies.coverage import Provenance
from irs_wpcn.agents.policies.onnx_file import METADATA_KEY, read_model, set_scenario
from irs_wpcn.agents.policies.shipped import pretrained_path
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, atomic_path, writable_file
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.traits import channel_traits


def _trace(run: Path, scenario: Scenario) -> tuple[onnx.ModelProto, Provenance]:
    from irs_wpcn.agents.policies.network.graph import to_onnx
    from irs_wpcn.agents.policies.sb3_policy import EquivariantPolicy
    from irs_wpcn.agents.training.run_folder import load_policy

    policy, record = load_policy(run)
    if not isinstance(policy, EquivariantPolicy):
        raise InputError(
            f"{run}: only the equivariant policy can be exported, and this run's is {record.config.policy!r}"
        )
    model = to_onnx(policy.network, record.scenario.replace(num_antennas=scenario.num_antennas))
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(record.to_dict())})
    return model, record.provenance


def export(agent: PathLike, path: PathLike, scenario: Scenario, channels: Channels | None = None) -> None:
    """Write `agent` (a run, an `.onnx` file or "pretrained") to `path`, with `scenario`'s numbers built in.

    `channels` are like those that it will meet. They choose among the pretrained networks, and are checked against
    the policy's training.
    """
    kind = agent_kind(agent)
    if kind not in ("run", "onnx", "pretrained"):
        raise InputError(f"{agent}: only a learned policy can be exported")
    path = writable_file(path, [".onnx"])
    source = pretrained_path(scenario, channels) if kind == "pretrained" else Path(agent)
    model, provenance = _trace(source, scenario) if kind == "run" else read_model(source)
    set_scenario(model, scenario)
    watch = provenance.admit(str(agent), scenario)
    if watch and channels:
        watch.check(channel_traits(scenario.link_budget.mean(), channels.reshape(-1)))
    with atomic_path(path) as temporary:
        temporary.write_bytes(model.SerializeToString())
