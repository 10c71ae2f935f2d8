import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import read_csv

from irs_wpcn import Channels, InputError, Scenario, evaluate, load_agent, train
from irs_wpcn.envs import DEFAULT_ID

SOURCE = """
from pathlib import Path
from irs_wpcn import Scenario

Path("ran").touch()

def generate(rng, n):
    return Scenario(num_devices=2, num_elements=5, num_antennas=3).sample(n, int(rng.integers(2**60)))
"""


def generate(rng, n, elements=5):
    return Scenario(num_devices=2, num_elements=elements, num_antennas=3).sample(n, int(rng.integers(2**60)))


def test_draws_follow_the_seed_never_repeat_and_come_in_batches():
    calls = []
    env = gymnasium.make(DEFAULT_ID, channels=lambda rng, n: calls.append(n) or generate(rng, n))
    assert env.unwrapped.scenario.direct_shape == (2, 3)
    first, again = ([env.reset(seed=None if index else 1)[0].tobytes() for index in range(300)] for _ in range(2))
    assert first == again
    assert len({*first, env.reset(seed=2)[0].tobytes()}) == 301
    assert len(calls) < 40


def test_a_generator_of_episodes_sets_the_frames():
    batch = gymnasium.make_vec(DEFAULT_ID, 4, channels=lambda rng, n: generate(rng, 2 * n).reshape(n, 2))
    batch.reset(seed=0)
    assert [batch.step(np.zeros(batch.action_space.shape))[2].all() for _ in range(2)] == [False, True]


def spoiled(rng, n):
    channels = generate(rng, n)
    channels.direct_dl[0] = np.nan
    return channels


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda rng, n: 1 / 0, "<lambda> raised ZeroDivisionError"),
        (lambda rng, n: generate(rng, n, 5 + (n > 2)), "changed shape: num_elements"),
        (spoiled, "spoiled .*NaN"),
        (lambda rng, n: generate(np.random.default_rng(0), n), "ignores its rng"),
        (lambda rng, n: generate(rng, 1), "was asked for"),
    ],
)
def test_a_faulty_generator_is_named(function, cause):
    with pytest.raises(InputError, match=f"the channel generator .*{cause}"):
        gymnasium.make(DEFAULT_ID, channels=function).reset(seed=0)


def test_training_and_evaluation_see_different_draws():
    seen = []

    def noting(rng, n):
        channels = generate(rng, n)
        seen.append({draw.tobytes() for draw in channels.direct_dl})
        return channels

    options = {"algorithm": "group-ppo", "rl_steps": 256, "gradient_steps": 2, "held_out_draws": 4}
    train("run", channels=noting, **options)
    trained = set().union(*seen)
    evaluate(["run", "aligned"], channels=noting, draws=8)
    assert not trained & seen[-1]


def test_commands_take_one_and_a_run_only_records_its_name(cli):
    Path("mine.py").write_text(SOURCE)
    own = "--channels mine.py:generate"
    cli(f"train --out run {own} --imitation-steps 0 --gradient-steps 1 --held-out-draws 4")
    assert "K 2, M 5, A 3" in cli(f"evaluate {own} --agents run aligned --draws 3 --pilot-rounds 2").out
    cli(f"sweep {own} --vary pilot_rounds=0,2 --agents aligned --draws 3 --workers 1")
    assert [row["num_draws"] for row in read_csv("results/sweep/results.csv")] == ["3", "3"]
    assert json.loads(Path("run/config.json").read_bytes())["channels"]["generator"] == "mine.py:generate"
    Path("ran").unlink()
    assert isinstance(load_agent("run").scenario.sample(1), Channels)
    assert "trained on mine.py:generate" in cli("evaluate --agents run --draws 2").err
    assert "give those channels again" in cli("train --out run --resume", status=2).err
    assert not Path("ran").exists()
