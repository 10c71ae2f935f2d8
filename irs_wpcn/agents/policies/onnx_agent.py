"""Exported policies: the ONNX file's format, and the agent that runs one without torch."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from irs_wpcn.agents.policies.coverage import check_coverage
from irs_wpcn.agents.policies.inputs import OUTPUTS, scenario_inputs
from irs_wpcn.agents.policies.runtime import GraphAgent
from irs_wpcn.agents.training.record import Record
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import existing_file, reading
from irs_wpcn.support.threads import available_threads
from irs_wpcn.system.scenario import Scenario

# ONNX Runtime reads this as it loads, and otherwise reports usage to its vendor.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
import onnxruntime

METADATA_KEY = "irs_wpcn"


def set_scenario(model: onnx.ModelProto, scenario: Scenario) -> None:
    """Make the scenario's numbers constants of the graph, in place of inputs or of another scenario's."""
    graph, values = model.graph, scenario_inputs(scenario)
    for entries in (graph.input, graph.initializer):
        for entry in [entry for entry in entries if entry.name in values]:
            entries.remove(entry)
    used = {name for node in graph.node for name in node.input}
    for name in sorted(used & values.keys()):
        # One value for all devices broadcasts, which leaves K free.
        value = values[name][:, :1] if np.ptp(values[name]) == 0 else values[name]
        graph.initializer.append(onnx.numpy_helper.from_array(value, name))


def _without_gate(serialised: bytes, num_devices: int) -> bytes:
    """Cut the on/off gate out of a graph for one draw. Without self-interference its answer is never used."""
    model = onnx.load_from_string(serialised)
    graph = model.graph
    (choice,) = (node for node in graph.node if node.op_type == "Or")  # see `EquivariantNetwork.pattern`
    choice.input[0] = "all_on"
    graph.initializer.append(onnx.numpy_helper.from_array(np.ones((1, num_devices), bool), "all_on"))
    needed = set(OUTPUTS)
    for index in reversed(range(len(graph.node))):
        if needed.isdisjoint(graph.node[index].output):
            del graph.node[index]
        else:
            needed.update(graph.node[index].input)
    return model.SerializeToString()


def read_model(path: Path) -> tuple[onnx.ModelProto, Record]:
    """Return an exported policy's graph, and the record of the run that made it."""
    existing_file(path)
    with reading(path, "an ONNX file"):
        model = onnx.load_from_string(path.read_bytes())
        metadata = {entry.key: entry.value for entry in model.metadata_props}
        if METADATA_KEY not in metadata:
            raise InputError("not a policy written by 'irs-wpcn export'")
        return model, Record.from_dict(json.loads(metadata[METADATA_KEY]))


class OnnxAgent(GraphAgent):
    """A policy in ONNX Runtime. Fixing the scenario and the shapes lets it fold about two thirds of the graph."""

    def __init__(self, scenario: Scenario, path: Path, name: str | None = None) -> None:
        model, self.record = read_model(path)
        check_coverage(name or str(path), self.record.scenario, self.record.config.ranges, scenario)
        super().__init__(scenario, reads_state=bool(self.record.scenario.battery_capacity_j))
        set_scenario(model, scenario)
        self._model, self._path = model.SerializeToString(), path
        self._sessions: dict[bool, onnxruntime.InferenceSession] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_sessions": {}}

    def _session(self, single: bool) -> onnxruntime.InferenceSession:
        if single not in self._sessions:
            options = onnxruntime.SessionOptions()
            options.log_severity_level = 4
            options.intra_op_num_threads = 1 if single else available_threads()
            options.enable_mem_reuse = not single  # one draw's tensors are tiny, and reuse costs bookkeeping
            options.add_session_config_entry("session.intra_op.allow_spinning", "0")
            sizes = {"devices": self.scenario.num_devices, "elements": self.scenario.num_elements}
            for axis, size in (sizes | {"batch": 1} if single else sizes).items():
                options.add_free_dimension_override_by_name(axis, size)
            with reading(self._path, "a graph that ONNX Runtime can run"):
                gated = self.scenario.interference_ratio > 0 or not single
                model = self._model if gated else _without_gate(self._model, self.scenario.num_devices)
                # That fusion wraps each product in two reshapes, which cost more than it saves at this size.
                self._sessions[single] = onnxruntime.InferenceSession(
                    model, options, ["CPUExecutionProvider"], disabled_optimizers=["MatMulAddFusion"]
                )
        return self._sessions[single]

    def _run(self, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
        return self._session(single=len(inputs["direct_dl"]) == 1).run(OUTPUTS, inputs)
