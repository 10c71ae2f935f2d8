"""The agent that runs an exported policy in ONNX Runtime, without torch."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from irs_wpcn.agents.policies.onnx_file import read_model, set_scenario, without_balancing, without_gate
from irs_wpcn.agents.policies.runtime import GraphAgent, Inputs
from irs_wpcn.support.files import reading
from irs_wpcn.support.threads import available_threads
from irs_wpcn.system.scenario import Scenario

# ONNX Runtime reads this as it loads, and otherwise reports usage to its vendor.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
import onnxruntime


class OnnxAgent(GraphAgent):
    """A policy in ONNX Runtime. Fixing the scenario and the shapes lets it fold about two thirds of the graph."""

    def __init__(self, scenario: Scenario, path: Path, name: str | None = None) -> None:
        model, self.record = read_model(path)
        with reading(path, "an exported policy"):
            set_scenario(model, scenario)
        self.watch = self.record.admit(name or str(path), scenario)
        super().__init__(scenario, reads_state=bool(self.record.scenario.battery_capacity_j))
        self._model, self._path = model.SerializeToString(), path
        self._sessions: dict[bool, onnxruntime.InferenceSession] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_sessions": {}}

    def _session(self, single: bool) -> onnxruntime.InferenceSession:
        if single not in self._sessions:
            scenario, options = self.scenario, onnxruntime.SessionOptions()
            options.log_severity_level = 4
            # A session's own threads do not survive a fork, and the child would wait for them for ever.
            options.intra_op_num_threads = 1
            options.enable_mem_reuse = not single  # one draw's tensors are tiny, and reuse costs bookkeeping
            sizes = {
                "devices": scenario.num_devices,
                "elements": scenario.num_elements,
                "antennas": scenario.num_antennas,
            }
            for axis, size in (sizes | {"batch": 1} if single else sizes).items():
                options.add_free_dimension_override_by_name(axis, size)
            with reading(self._path, "a graph that ONNX Runtime can run"):
                model = onnx.load_from_string(self._model)
                if scenario.objective == "sum":
                    without_balancing(model.graph)
                if single and not scenario.interference_ratio:
                    without_gate(model.graph, scenario.num_devices)
                # That fusion wraps each product in two reshapes, which cost more than it saves at this size.
                self._sessions[single] = onnxruntime.InferenceSession(
                    model.SerializeToString(),
                    options,
                    ["CPUExecutionProvider"],
                    disabled_optimizers=["MatMulAddFusion"],
                )
        return self._sessions[single]

    def _run(self, inputs: Inputs) -> list[np.ndarray]:
        return self._session(single=len(inputs["direct_dl"]) == 1).run(None, inputs)

    def _run_each(self, blocks: Iterable[Inputs]) -> Iterable[list[np.ndarray]]:
        self._session(single=self._block == 1)  # built once, before the threads share it
        with ThreadPoolExecutor(available_threads()) as pool:
            return list(pool.map(self._run, blocks))
