"""Real hardware: the policy between `gradient` and the methods that assume ideal hardware.

    python benchmarks/hardware.py demo       # a short table with times, and the figure, to results/rectifier
    python benchmarks/hardware.py table      # shares of gradient on unseen draws
    python benchmarks/hardware.py times      # one core, as multiples of the default ao
    python benchmarks/hardware.py figure     # throughput against power, to docs/images/rectifier.png

The mismatched solver is given the assumed efficiency that earns it most, chosen on other draws.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from common import IMAGES, mean_throughput, median_times_s, show, untrained

from irs_wpcn import Harvester, Scenario, evaluate, load_agent
from irs_wpcn.experiments.plots import THROUGHPUT_LABEL, Curve, draw_curves, saved_figure
from irs_wpcn.experiments.report import format_ratio, format_time
from irs_wpcn.support.progress import no_progress
from irs_wpcn.support.threads import one_thread
from irs_wpcn.system.hardware import dbm_to_w
from irs_wpcn.system.steering import best_amplitudes
from irs_wpcn.system.tasks import TASKS

RECTIFIER, EFFICIENCIES = TASKS["rectifier-v1"], np.geomspace(1e-4, 1, 17)
CASES = json.loads((Path(__file__).parents[1] / "tests/data/hardware-cases/scenarios.json").read_bytes())


def best_assumed(scenario: Scenario, agent: str = "fast") -> Scenario:
    """`scenario` with the efficiency that a mismatched `agent` does best to assume. The harvester sets the true one."""
    if not scenario.harvester:
        return scenario
    episodes = scenario.sample_episodes(100, seed=1)
    guesses = [scenario.replace(efficiency=efficiency) for efficiency in EFFICIENCIES]
    return max(guesses, key=lambda guess: mean_throughput(agent, guess, episodes))


def means(scenario: Scenario, draws: int) -> dict[str, float]:
    episodes = scenario.sample_episodes(draws, seed=0)
    return {name: mean_throughput(name, scenario, episodes) for name in ("gradient", "pretrained")} | {
        f"{name}, mismatched": mean_throughput(name, best_assumed(scenario, name), episodes)
        for name in ("fast", "aligned")
    }


def table(arguments: argparse.Namespace) -> None:
    rows = []
    for name in arguments.cases or CASES:
        # The reference files hold blocked channels without saying so.
        scenario = Scenario(**CASES[name], **{"path_loss_exponent_direct": 4} if "blocked" in name else {})
        found = means(scenario, arguments.draws or 100)
        found["untrained"] = mean_throughput(
            untrained(scenario), scenario, scenario.sample_episodes(arguments.draws or 100)
        )
        best = found.pop("gradient")
        rows.append([name, f"{best:.3f}", *(f"{mean / best:.1%}" for mean in found.values())])
    show("Share of gradient", ["case", "gradient (bit/Hz)", *found], rows)


def times(_: argparse.Namespace) -> None:
    players = [(name, "default-v1") for name in ("ao", "gradient")]
    players += [(name, "rectifier-v1") for name in ("gradient", "pretrained", "fast")]
    draws, batch = RECTIFIER.sample(10, seed=0), RECTIFIER.sample(64, seed=1)
    agents = [load_agent(name, task) for name, task in players]
    rows = []
    with one_thread():
        singles_s = median_times_s([(agent.allocate, draws) for agent in agents])
        for player, agent, single_s in zip(players, agents, singles_s, strict=True):
            row = [*player, format_time(single_s), format_ratio(singles_s[0] / single_s), "", ""]
            if player[0] != "ao":
                agent.allocate(batch[:2])
                start_s = time.perf_counter()
                agent.allocate(batch)
                each_s = (time.perf_counter() - start_s) / len(batch)
                row[4:] = format_time(each_s), format_ratio(singles_s[0] / each_s)
            rows.append(row)
    show("Time per draw", ["agent", "task", "one draw", "speed-up", "in a batch of 64", "speed-up"], rows, 2)


def demo(arguments: argparse.Namespace) -> None:
    scenario, folder = best_assumed(RECTIFIER), Path("results/rectifier")
    print(evaluate(["gradient", "pretrained", "fast", "aligned"], scenario, draws=arguments.draws or 16, out=folder))
    print(f"They assume an efficiency of {scenario.efficiency:.2g}, which earns fast the most.")
    draw_figure(folder / "throughput_vs_power.png", arguments.draws or 8)


def figure(arguments: argparse.Namespace) -> None:
    draw_figure(IMAGES / "rectifier.png", arguments.draws or 100)


def draw_figure(path: Path, draws: int) -> None:
    powers_dbm = [27, 30, 33, 36, 39]
    points = [means(RECTIFIER.replace(max_power_dbm=power_dbm), draws) for power_dbm in powers_dbm]
    harvester, levels_dbm = RECTIFIER.harvester, np.linspace(-38, -4, 300)
    assert isinstance(harvester, Harvester)
    best_db = 20 * np.log10(best_amplitudes(RECTIFIER.sample(draws, seed=0)).downlink)
    with saved_figure([path], (11, 4.2)) as drawing:
        left, right = drawing.subplots(1, 2)
        draw_curves(
            left, [Curve(name, powers_dbm, [point[name] for point in points]) for name in points[0]], "upper left"
        )
        left.set(xlabel="transmit power (dBm)", ylabel=THROUGHPUT_LABEL, title=f"Means of {draws} draws")
        right.plot(levels_dbm, 100 * harvester(dbm_to_w(levels_dbm)) / dbm_to_w(levels_dbm), "k", label="rectifier")
        for power_dbm, colour in ((30, "C4"), (39, "C5")):
            span_dbm = np.percentile(power_dbm + best_db, [5, 95])
            right.axvspan(*span_dbm, color=colour, alpha=0.25, label=f"received at {power_dbm} dBm")
        right.set(
            xlabel="received power (dBm)", ylabel="efficiency (%)", title="90% of devices, each under its best beam"
        )
        right.legend(loc="upper left")
    print(f"Saved in {path}")


if __name__ == "__main__":
    jobs = {"demo": demo, "table": table, "times": times, "figure": figure}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--cases", nargs="+", choices=CASES, help="for table (default: all)")
    parser.add_argument("--draws", type=int, help="(default: 100, or a few for demo)")
    arguments = parser.parse_args()
    with no_progress():
        jobs[arguments.job](arguments)
