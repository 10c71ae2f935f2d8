"""Score agents on the same draws, and print one table."""

import argparse

from irs_wpcn.cli import arguments as shared
from irs_wpcn.optimizers.solve import paper_method
from irs_wpcn.system.episodes import as_episodes
from irs_wpcn.system.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--agents",
        nargs="+",
        metavar="AGENT",
        help=f"{shared.AGENT_HELP} (default: pretrained, the solvers and the baselines)",
    )
    parser.add_argument(
        "--oracle",
        metavar="AGENT",
        help="the 100%% mark (default: the first of the paper's methods among the agents, else fast)",
    )
    shared.add_run(parser, "results/evaluate", "100, or all in the file")
    shared.add_channels(parser)
    shared.add_scenario(parser)


def _default_agents(scenario: Scenario) -> list[str]:
    """`ao` only where it is quick: the other paper methods take seconds a draw."""
    quick = (
        paper_method(scenario) == "ao"
        and scenario.num_frames == 1
        and scenario.num_devices * scenario.num_elements <= 2000
    )
    rule = ["threshold"] * bool(scenario.battery_capacity_j)
    return [*["ao"] * quick, "fast", "pretrained", *rule, "aligned", "fixed-time", "random-phase", "no-irs"]


def run(arguments: argparse.Namespace) -> int:
    channels = shared.read_channels(arguments)
    scenario = shared.build_scenario(arguments, shared.trained_scenario(arguments.agents or []), channels)
    episodes = as_episodes(scenario, channels)[: arguments.draws] if channels else None

    from irs_wpcn.experiments.evaluation import all_rows, evaluate
    from irs_wpcn.experiments.report import evaluation_table
    from irs_wpcn.experiments.sweeps.workers import Workers

    summary = evaluate(
        arguments.out,
        scenario,
        arguments.agents or _default_agents(scenario),
        num_draws=len(episodes) if episodes else arguments.draws or 100,
        seed=arguments.seed,
        episodes=episodes,
        oracle=arguments.oracle,
        workers=Workers(arguments.workers, arguments.dask),
    )
    print(f"{evaluation_table(summary)}\n\nSaved in {arguments.out}")
    return shared.report_problems(all_rows(summary).items())
