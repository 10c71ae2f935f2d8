"""What other RL libraries rely on. None of them needs to be installed."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation
from helpers import SMALL

from irs_wpcn import Allocation, InputError
from irs_wpcn.envs import DEFAULT_ID, ENVIRONMENTS

every_id = pytest.mark.parametrize("env_id", ENVIRONMENTS)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_torchrl_can_probe_for_a_keyword(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make(DEFAULT_ID, frameskip=1)
    with pytest.raises(InputError, match="did you mean 'num_devices'"):
        make(DEFAULT_ID, num_device=1)


def test_torchrl_reads_each_batchs_own_autoreset_mode():
    disabled, default = gymnasium.make_vec(DEFAULT_ID, autoreset_mode="Disabled"), gymnasium.make_vec(DEFAULT_ID)
    assert disabled.autoreset_mode is disabled.metadata["autoreset_mode"] is AutoresetMode.DISABLED
    assert default.autoreset_mode is default.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP


@every_id
def test_skrl_finds_gymnasium_among_the_direct_bases(env_id):
    batch = gymnasium.make_vec(env_id, 2, scenario=SMALL, render_mode="ansi")
    assert gymnasium.vector.VectorEnv in type(batch).__bases__
    assert gymnasium.Env in type(gymnasium.make(env_id).unwrapped).__bases__
    batch.reset()
    assert batch.call("render") == batch.render()


def test_attributes_as_on_gymnasiums_own_batches():
    batch, weaker = gymnasium.make_vec(DEFAULT_ID, 2, scenario=SMALL), SMALL.replace(max_power_dbm=0)
    batch.set_attr("scenario", [weaker, weaker])
    assert batch.get_attr("scenario") == (weaker, weaker)
    with pytest.raises(InputError, match="share one scenario"):
        batch.set_attr("scenario", [SMALL, weaker])


@every_id
def test_minari_and_torch_get_the_same_plain_arrays_at_every_step(env_id):
    fields = {"scenario": SMALL, "num_frames": 2, "num_antennas": 2, "battery_capacity_j": 1e-6}
    env, usual = gymnasium.make(env_id, plain_info=True, **fields), gymnasium.make(env_id, **fields)
    infos, done = [env.reset(seed=0, options={"minari_autoseed": False})[1]], False
    usual.reset(seed=0)
    while not done:
        action = env.action_space.sample()
        _, _, done, _, info = env.step(action)
        infos.append(info)
        allocation = usual.step(action)[4]["allocation"]
        assert Allocation(**{name: info[name] for name in vars(allocation)}) == allocation
    layouts = [{key: (type(value), value.shape, value.dtype) for key, value in info.items()} for info in infos]
    assert all(layout == layouts[0] for layout in layouts)
    assert all(kind is np.ndarray and dtype.kind in "bfc" for kind, _, dtype in layouts[0].values())


def test_a_batchs_plain_info_holds_no_objects():
    env = gymnasium.make_vec(DEFAULT_ID, 2, scenario=SMALL, plain_info=True)
    env.reset()
    info = env.step(env.action_space.sample())[4]
    final = info.pop("final_info")
    assert all(value.dtype.kind in "bf" and len(value) == 2 for value in [*info.values(), *final.values()])


def test_gymnasiums_wrappers_apply_under_next_step():
    env = NormalizeObservation(gymnasium.make_vec(DEFAULT_ID, 64, scenario=SMALL, autoreset_mode="NextStep"))
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(4)]
    assert [step[2].all() for step in steps] == [True, False, True, False]
    assert steps[-1][0][:, -4:].std() == pytest.approx(1, abs=0.3)
