"""Write a policy as an ONNX file that goes from channels to allocation."""

import argparse
from pathlib import Path

from irs_wpcn.cli import arguments as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("agent", help="a run folder, a checkpoint in one, an .onnx file, or pretrained")
    parser.add_argument("--out", metavar="FILE", type=Path, default=Path("policy.onnx"), help="(default: policy.onnx)")
    shared.add_scenario(parser)


def run(arguments: argparse.Namespace) -> None:
    scenario = shared.build_scenario(arguments, shared.trained_scenario([arguments.agent]))

    from irs_wpcn.agents.export import export

    export(arguments.agent, arguments.out, scenario)
    print(f"Saved in {arguments.out}")
