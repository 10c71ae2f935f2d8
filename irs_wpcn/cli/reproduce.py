"""Draw the paper's figures, and check its claims. Run it again to resume."""

import argparse

from irs_wpcn.cli import arguments as shared
from irs_wpcn.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer points and draws")
    parser.add_argument(
        "--solver",
        type=str.lower,
        choices=("fast", "paper"),
        default="fast",
        help="paper is far slower (default: fast)",
    )
    shared.add_count(
        parser,
        "--paper-draws",
        None,
        "draws per point in figures that use the paper's methods (default: 12, or 5 with --quick)",
    )
    shared.add_run(parser, "results/reproduce", "400, or 100 with --quick")
    shared.add_scenario(parser, env=False)
    shared.add_examples(
        parser,
        ("every figure and claim, on fewer points", "--quick --out results/quick"),
        (
            "with the paper's own solvers, on one draw a point",
            "--quick --solver paper --paper-draws 1 --out results/paper",
        ),
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.solver == "paper" and arguments.draws and arguments.paper_draws:
        raise InputError("with --solver paper, --draws and --paper-draws mean the same: give one")
    scenario = shared.build_scenario(arguments)

    from irs_wpcn.experiments.paper.figures import FULL, QUICK
    from irs_wpcn.experiments.paper.reproduce import reproduce
    from irs_wpcn.experiments.sweeps.workers import Workers

    grid = QUICK if arguments.quick else FULL
    paper_draws = arguments.paper_draws or (arguments.solver == "paper" and arguments.draws) or grid.paper_draws
    grid = grid._replace(draws=arguments.draws or grid.draws, paper_draws=paper_draws)
    claims, results = reproduce(
        arguments.out, scenario, grid, arguments.solver, arguments.seed, Workers.of(arguments.workers, arguments.dask)
    )
    for claim in claims:
        print(f"{'held' if claim.held else 'NOT HELD':8}  {claim.claim}\n{'':8}  {claim.evidence} [{claim.figure}.png]")
    print(f"\nThe paper's curve values are not published, so no match to them is claimed.\nSaved in {arguments.out}")
    return shared.report_problems(
        (f"{figure}, {label}", summary._asdict())
        for figure, curves in results.items()
        for label, curve in curves.items()
        for summary in curve
    )
