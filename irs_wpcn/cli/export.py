"""Write a policy as an ONNX file that goes from channels to allocation."""

import argparse
from pathlib import Path

from irs_wpcn.cli import arguments as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("agent", help="a run folder, a model's .zip, an .onnx file, or pretrained")
    parser.add_argument("--out", metavar="FILE", type=Path, default=Path("policy.onnx"), help="(default: policy.onnx)")
    shared.add_scenario(parser)
    shared.add_channels(parser)
    shared.add_examples(
        parser,
        ("a run of yours, for the scenario that it was trained on", "runs/mine --out policy.onnx"),
        ("the pretrained policy, for four antennas", "pretrained --num-antennas 4 --out array.onnx"),
        ("the pretrained network that suits channels like yours", "pretrained --channels mine.mat"),
    )


def run(arguments: argparse.Namespace) -> None:
    channels = shared.read_channels(arguments)
    scenario = shared.build_scenario(arguments, shared.trained_scenario([arguments.agent]), channels)

    from irs_wpcn.agents.export import export

    export(arguments.agent, arguments.out, scenario, channels)
    print(f"Saved in {arguments.out}")
