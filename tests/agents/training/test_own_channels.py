"""`train` from Python, on a user's channels, and from an earlier policy."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, SHARED, SMALL, needs_shared, objective, read_csv
from numpy.testing import assert_allclose

from irs_wpcn import InputError, Scenario, load_agent, solve, train
from irs_wpcn.agents.training import own_channels, trainer
from irs_wpcn.agents.training.record import read_record
from irs_wpcn.envs import BATTERY_ID, COMPACT_ID

pytestmark = pytest.mark.filterwarnings("ignore::irs_wpcn.agents.policies.coverage.OutsideTrainingWarning")
BRIEF = {"width": 6, "batch_size": 4, "held_out_draws": 4, "imitation_steps": 1, "gradient_steps": 1}


def shares(folder):
    return [float(row["share_of_fast"]) for row in read_csv(Path(folder, "learning_curve.csv"))]


def save(path="mine.npz", seed=0):
    np.savez(path, **vars(SMALL.sample(10, seed)))


def test_train_returns_the_folder_and_resumes_with_no_more_said():
    run = train("run", SMALL.replace(num_frames=2), env=BATTERY_ID, duplex="half", **BRIEF)
    expected = SMALL.replace(num_frames=2, battery_capacity_j=20e-6, duplex="half")
    assert (run, read_record(run).scenario) == (Path("run"), expected)
    assert train("run", resume=True) == run
    assert read_record(train("task", "blocked", **BRIEF)).architecture["starts"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gradient_step": 1}, "did you mean 'gradient_steps'"),
        ({"scenario": "blokced"}, "did you mean 'blocked-v1'"),
        ({"layout": "NKM"}, "need channels"),
        ({"channels": SMALL.sample(1)}, "another to hold out"),
        ({"channels": SMALL.sample(5), "scenario": Scenario()}, "3 devices and 8 elements"),
        ({"channels": SMALL.sample(5), "vary": "num_devices"}, "needs generated channels"),
        ({"init": "fast"}, "give pretrained"),
        ({"init": "pretrained", "depth": 3}, "has depth 2"),
        ({"init": "pretrained", "policy": "mlp"}, "cannot start policy 'mlp'"),
        ({"init": DATA / "format-1/run", "beamforming": "static"}, "is for beamforming 'dynamic'"),
        ({"init": DATA / "format-1/run", "env": BATTERY_ID}, "battery_capacity_j"),
        ({"policy": "mlp", "starts": 3}, "need policy 'equivariant'"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(arguments, message):
    with pytest.raises(InputError, match=message):
        train("run", **arguments)
    assert not Path("run").exists()


@pytest.mark.parametrize("fields", [{"weights": (1, 2, 1)}, {"num_antennas": 2}, {"beamforming": "static"}])
def test_the_symmetries_keep_the_optimum(fields):
    scenario = SMALL.replace(**fields)
    episodes = scenario.sample_episodes(1)
    augmented = own_channels.augment(scenario, episodes, 6, np.random.default_rng(0))
    assert len({draw.cascade_dl.tobytes() for draw in augmented}) == 6
    assert_allclose(solve(scenario, augmented).objective, solve(scenario, episodes).objective[0, 0], rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        BRIEF | {"rl_steps": 64},
        {"algorithm": "group-ppo", "rl_steps": 256, "width": 6},
        *({"algorithm": name, "env": COMPACT_ID, "rl_steps": 64} for name in ("sac", "ddpg")),
    ],
    ids=["stages", "group-ppo", "sac", "ddpg"],
)
def test_every_stage_trains_on_the_file_and_never_on_its_held_out_draws(monkeypatch, options):
    def generate(*_, **__):
        raise AssertionError("the generator was used")

    channels, seen, augment = SMALL.sample(10), [], own_channels.augment
    monkeypatch.setattr(Scenario, "sample_episodes", generate)
    monkeypatch.setattr(
        "irs_wpcn.agents.training.batches.augment", lambda *given: seen.extend(given[1].reshape(-1)) or augment(*given)
    )
    run_stages, held_out = trainer._run_stages, []
    monkeypatch.setattr(
        trainer, "_run_stages", lambda *given: held_out.extend(given[1].draws.held_out[:, 0]) or run_stages(*given)
    )
    train("run", channels=channels, **options)
    assert len(held_out) == 2
    assert all((draw in seen) != (draw in held_out) for draw in channels)


def test_the_run_records_its_file_and_notices_another(cli):
    save()
    cli("train --out run --channels mine.npz --width 6 --imitation-steps 1 --gradient-steps 1")
    stored = json.loads(Path("run/config.json").read_bytes())["channels"]
    assert (stored["file"], stored["sha256"]) == ("mine.npz", hashlib.sha256(Path("mine.npz").read_bytes()).hexdigest())
    cli("train --out run --resume")
    Path("mine.npz").rename("moved.npz")
    assert "give those channels again" in cli("train --out run --resume", status=2).err
    cli("train --out run --resume --channels moved.npz")
    save(seed=1)
    assert "different channels" in cli("train --out run --resume", status=2).err


@pytest.mark.parametrize("init", ["pretrained", DATA / "format-1/run", DATA / "format-1/policy.onnx"])
def test_fine_tuning_starts_from_the_policy_and_never_ends_below_it(init):
    channels = SMALL.sample(10)
    run = train("run", channels=channels, init=init, gradient_steps=8, learning_rate=1.0)
    held_out = own_channels.OwnChannels.read(channels).split(SMALL, 256, 0)[1]
    start, end = (objective(SMALL, held_out, load_agent(name, SMALL).allocate(held_out)).sum() for name in (init, run))
    best = solve(SMALL, held_out).objective.sum()
    assert (start / best, end / best) == pytest.approx((shares(run)[0], max(shares(run))), rel=1e-5)
    assert init != "pretrained" or shares(run)[-1] < shares(run)[0]  # steps this large undo a good start


def test_a_stock_policy_is_fine_tuned_too():
    options = {"env": COMPACT_ID, "rl_steps": 0, "held_out_draws": 4}
    first, second = train("first", SMALL, seed=1, **options), train("second", SMALL, init="first", seed=2, **options)
    assert load_agent(first, SMALL).allocate(SMALL.sample(2)) == load_agent(second, SMALL).allocate(SMALL.sample(2))
    with pytest.raises(InputError, match="another size"):
        train("third", SMALL.replace(num_devices=4), init="first", **options)


@needs_shared
def test_training_on_the_ray_traced_factory():
    run = train("run", channels=SHARED / "outside/factory-60ghz/channels.npz", imitation_steps=0, gradient_steps=150)
    assert shares(run)[0] < 0.95 < 0.99 < shares(run)[-1]
