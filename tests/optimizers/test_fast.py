import dataclasses
import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import (
    CASES,
    HARDER_CASES,
    ROOT,
    SHARED,
    SMALL,
    any_antennas,
    any_objective,
    full_case,
    needs_shared,
    objective,
    scenarios,
    seeds,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from irs_wpcn import Channels, InputError, Scenario, load_channels, solve, utility
from irs_wpcn.optimizers.fast import beams
from irs_wpcn.system.steering import best_amplitudes, steer
from irs_wpcn.system.throughput import frame_outcome, link_amplitudes

BASELINES = ("aligned", "fixed-time", "random-phase", "no-irs")
TOLERANCE = 1e-3


def value(scenario, channels, method="fast", **changes):
    return solve(scenario.replace(**changes), channels, method).sum_throughput


@pytest.mark.parametrize("name", CASES | HARDER_CASES)
def test_reaches_the_best_known(name):
    scenario, channels, _, best = full_case(name)
    shares = objective(scenario, channels, solve(scenario, channels).allocation) / utility(scenario, best)
    assert shares.mean() >= 0.999
    assert shares.min() >= 0.99


@given(scenarios(), seeds, st.sampled_from(["fast", *BASELINES]), st.none() | st.integers(1, 3))
def test_reports_what_throughput_scores(scenario, seed, method, bits):
    scenario, channels = scenario.replace(phase_bits=bits), scenario.sample(3, seed)
    solution = solve(scenario, channels, method)
    assert_allclose(solution.sum_throughput, objective(scenario, channels, solution.allocation), rtol=1e-9)
    assert_allclose(solution.sum_throughput[1], value(scenario, channels[1], method), rtol=1e-12)
    assert solution.converged.all()
    assert all((np.diff(history) >= 0).all() for history in solution.history)


@given(scenarios(objective=any_objective, num_antennas=any_antennas), seeds, st.sampled_from(["fast", *BASELINES]))
def test_every_method_serves_every_objective_and_array(scenario, seed, method):
    channels = scenario.sample(2, seed)
    solution = solve(scenario, channels, method)
    assert_allclose(solution.objective, objective(scenario, channels, solution.allocation), rtol=1e-9)
    assert (solution.objective > 0).all()
    if method in ("aligned", "fixed-time"):
        assert (solution.objective <= solve(scenario, channels).objective * (1 + 5 * TOLERANCE)).all()


@given(scenarios(), seeds)
def test_more_freedom_never_loses(scenario, seed):
    channels = scenario.sample(4, seed)
    for better, worse in [
        (value(scenario, channels), value(scenario, channels, "aligned")),
        (value(scenario, channels), value(scenario, channels, "fixed-time")),
        (value(scenario, channels, duplex="full"), value(scenario, channels, duplex="half")),
        (value(scenario, channels, beamforming="dynamic"), value(scenario, channels, beamforming="partial")),
        (value(scenario, channels, beamforming="partial"), value(scenario, channels, beamforming="static")),
    ]:
        assert (better >= worse * (1 - TOLERANCE)).all()


@given(scenarios(), seeds)
def test_no_small_step_improves_the_result(scenario, seed):
    draw, rng = scenario.sample(1, seed)[0], np.random.default_rng(seed)
    solution = solve(scenario, draw)
    found = solution.allocation
    for _ in range(20):
        durations_s = found.durations_s + 0.01 * scenario.frame_s * rng.random(len(found.durations_s)) ** 4
        moved = dataclasses.replace(
            found,
            phases=found.phases + 0.03 * rng.standard_normal(found.phases.shape)[scenario.vector_of_slot],
            durations_s=durations_s / durations_s.sum() * scenario.frame_s,
        )
        assert objective(scenario, draw, moved) <= solution.sum_throughput * (1 + 2e-4)


@pytest.mark.parametrize("method", ["fast", "no-irs", "aligned", "ao"])
@pytest.mark.parametrize("power_dbm", [0, 30, 50])
def test_harvest_then_transmit_closed_form(method, power_dbm):
    scenario, draw = SMALL.replace(duplex="half", max_power_dbm=power_dbm), SMALL.sample(1)[0]
    total = scenario.link_budget @ abs(draw.direct_dl * draw.direct_ul) ** 2
    root = brentq(lambda z: z * np.log(z) - z + 1 - total, 1, 1e9)
    bare = Channels(draw.direct_dl, draw.direct_ul, 0 * draw.cascade_dl, 0 * draw.cascade_ul)
    assert value(scenario, bare, method) == pytest.approx(total / (total + root - 1) * np.log2(root), rel=1e-5)


@needs_shared
def test_published_droo_optima():
    stored = scipy.io.loadmat(SHARED / "outside/droo/data_5.mat")
    rows = stored["output_mode"].all(1)
    radio = {"max_power_dbm": 10 * np.log10(3000), "noise_dbm": -70, "snr_gap_db": 0, "efficiency": 0.7}
    scenario = Scenario(num_devices=5, num_elements=1, duplex="half", weights=(1, 1.5, 1, 1.5, 1), **radio)
    direct, nothing = np.sqrt(stored["input_h"][rows]), np.zeros((85, 5, 1))
    found = value(scenario, Channels(direct, direct, nothing, nothing))
    assert_allclose(found * 2e6 / 1.1, stored["output_obj"][rows, 0], rtol=1e-4)


@needs_shared
@pytest.mark.parametrize("method", ["fast", "ao"])
def test_weak_factory_channels(method):
    channels = load_channels(SHARED / "outside/factory-60ghz/channels.npz")
    assert value(Scenario(num_elements=100), channels, method).mean() >= 2.56e-5


@pytest.mark.parametrize("method", ["fast", *BASELINES])
@pytest.mark.parametrize("fields", [{}, {"self_interference_db": -55}, {"beamforming": "static"}, {"duplex": "half"}])
def test_zero_links(method, fields):
    scenario, draw = SMALL.replace(**fields), SMALL.sample(1)[0]
    assert value(scenario, Channels(*(0 * array for array in draw.arrays)), method) == 0
    dead = Channels(*((array.T * [1, 1, 0]).T for array in draw.arrays))
    solution = solve(scenario, dead, method)
    assert objective(scenario, dead, solution.allocation) > 0
    if method == "fast":
        without = value(scenario, Channels(*(array[:2] for array in draw.arrays)), num_devices=2)
        assert solution.sum_throughput == pytest.approx(without, rel=TOLERANCE)


@pytest.mark.parametrize("direct", [0, 1])
def test_one_device_aligns_every_path(direct):
    scenario = Scenario(num_devices=1)
    draw = scenario.sample(1)[0]
    draw = Channels(direct * draw.direct_dl, direct * draw.direct_ul, draw.cascade_dl, draw.cascade_ul)
    best = abs(draw.direct_dl) + abs(draw.cascade_dl).sum(-1), abs(draw.direct_ul) + abs(draw.cascade_ul).sum(-1)
    equivalent = Channels(*best, 0 * draw.cascade_dl, 0 * draw.cascade_ul)
    assert value(scenario, draw) == pytest.approx(value(scenario, equivalent, "no-irs"), rel=1e-6)


def test_an_antenna_that_hears_nothing_changes_nothing():
    channels = SMALL.sample(5)
    padded = Channels(*(np.stack([0 * array, array], 2) for array in channels.arrays), num_antennas=2)
    assert_allclose(value(SMALL, padded, num_antennas=2), value(SMALL, channels), rtol=TOLERANCE)


def test_each_precoder_is_the_top_eigenvector_of_the_priced_downlinks():
    scenario = SMALL.replace(num_antennas=4)
    draw = scenario.sample(1)[0]
    found = solve(scenario, draw).allocation
    outcome = frame_outcome(scenario, draw, found)
    prices = outcome.uplink_gain / 2 ** (outcome.throughput / found.durations_s[1:])
    downlink = link_amplitudes(draw, np.exp(1j * found.phases))[0]
    for links, precoder, charged in zip(downlink, found.precoders, scenario.harvests_in_slot, strict=True):
        form = links.conj().T @ ((prices * charged)[:, None] * links)
        assert (precoder.conj() @ form @ precoder).real >= 0.995 * np.linalg.eigvalsh(form)[-1]


@pytest.mark.parametrize("exponent", [2.6, 4])
def test_the_discrete_search_finds_the_best_of_all_one_bit_vectors(exponent):
    scenario = SMALL.replace(beamforming="static", path_loss_exponent_direct=exponent)
    signs = np.array([*itertools.product((1, -1), repeat=8)]).T
    nothing = np.zeros((256, 3, 8))
    for draw in scenario.sample(4):
        links = (draw.direct_dl + (draw.cascade_dl @ signs).T, draw.direct_ul + (draw.cascade_ul @ signs).T)
        best = value(scenario, Channels(*links, nothing, nothing), "no-irs").max()
        assert value(scenario, draw, phase_bits=1) == pytest.approx(best, rel=TOLERANCE)


@pytest.mark.parametrize("duplex", ["full", "half"])
@pytest.mark.parametrize("weights", [(0, 0, 0, 1), (1, 0, 0, 1), (1, 2, 3, 4), (1, 1, 1, 100), (0.01, 1, 1, 1)])
def test_aligned_stays_near_fast_for_any_weights(weights, duplex):
    scenario = Scenario(num_devices=4, weights=weights, duplex=duplex)
    channels = scenario.sample(50)
    assert value(scenario, channels, "aligned").sum() >= 0.9 * value(scenario, channels).sum()


def test_an_edit_to_any_kernel_reaches_the_machine_code():
    expected = value(SMALL, SMALL.sample(1)[0])
    shutil.copytree(ROOT / "irs_wpcn", "irs_wpcn", ignore=shutil.ignore_patterns("*.onnx"))  # with its cache
    kernel = Path("irs_wpcn/optimizers/fast/beams.py")
    kernel.write_bytes(kernel.read_bytes().replace(b"math.sqrt(budget[device])", b"math.sqrt(budget[device] / 2)"))
    program = "from irs_wpcn import *; s = Scenario(num_devices=3, num_elements=8); "
    program += "print(solve(s, s.sample(1)[0]).objective)"
    edited = float(subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout)
    assert edited == pytest.approx(value(SMALL, SMALL.sample(1)[0], efficiency=0.4), rel=1e-9)
    assert edited < 0.9 * expected


def test_baselines_freeze_what_they_say():
    channels = SMALL.sample(5)
    assert_allclose(solve(SMALL, channels, "fixed-time").allocation.durations_s, 0.25)
    bare = Channels(channels.direct_dl, channels.direct_ul, 0 * channels.cascade_dl, 0 * channels.cascade_ul)
    assert_allclose(value(SMALL, channels, "no-irs"), value(SMALL, bare), rtol=1e-6)
    phases = solve(SMALL, SMALL.sample(500), "random-phase").allocation.phases
    assert abs(np.exp(1j * phases).mean()) < 0.05


def test_threads_do_not_change_results(monkeypatch):
    channels = SMALL.sample(150)
    alone = solve(SMALL, channels).allocation
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert solve(SMALL, channels).allocation == alone


def test_bad_calls_are_refused():
    with pytest.raises(InputError, match="did you mean 'fast'"):
        solve(SMALL, SMALL.sample(1), "fats")
    with pytest.raises(InputError, match="3 devices and 8 elements"):
        solve(Scenario(), SMALL.sample(1))


@given(scenarios(), seeds)
def test_compiled_steering_equals_numpy(scenario, seed):
    rng, draw, devices = np.random.default_rng(seed), scenario.sample(1, seed)[0], scenario.num_devices
    favour, powers = rng.dirichlet(np.ones(devices)), np.append(1, rng.random(devices))
    problem = beams.scale_problem(*draw.arrays, scenario.link_budget, scenario.device_weights, 0.0)
    vectors = beams.steer(problem, scenario.num_vectors, favour, powers).vectors[scenario.vector_of_slot]
    phases = steer(scenario, draw, best_amplitudes(draw), favour, powers)
    assert_allclose(vectors[:, 0] + 1j * vectors[:, 1], np.exp(1j * phases), atol=1e-6)
