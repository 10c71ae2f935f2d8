"""Train a policy into a run folder."""

import argparse
import dataclasses
from pathlib import Path

from irs_wpcn.agents.training.options import TrainConfig
from irs_wpcn.agents.training.record import read_record
from irs_wpcn.cli.arguments import add_fields, add_scenario, build_scenario, given_fields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("runs/default"), help="the run folder (default: runs/default)"
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from the folder's last checkpoint, with its settings"
    )
    add_fields(parser.add_argument_group("training"), TrainConfig)
    add_scenario(parser, env=False)


def run(arguments: argparse.Namespace) -> None:
    stored = read_record(arguments.out) if arguments.resume else None
    config = TrainConfig(**(dataclasses.asdict(stored.config) if stored else {}) | given_fields(arguments, TrainConfig))
    if stored:
        arguments.env = None  # the stored scenario already holds the preset, and whatever overrode it
    scenario = build_scenario(arguments, stored.scenario if stored else None)

    from irs_wpcn.agents.training.trainer import train

    curve = train(arguments.out, scenario, config, resume=arguments.resume, command=arguments.command)
    best = max(curve, key=lambda point: point.share_of_fast)
    print(
        f"Held-out throughput: {best.share_of_fast:.2%} of fast ({best.stage}, step {best.step}); "
        f"untrained {curve[0].share_of_fast:.2%}.\nSaved in {arguments.out}"
    )
