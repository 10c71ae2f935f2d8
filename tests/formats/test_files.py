import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SHARED, SMALL, needs_shared, read_csv
from numpy.testing import assert_allclose

from irs_wpcn import Allocation, InputError, Scenario, load_channels, throughput
from irs_wpcn.formats.channel_files import AssumptionWarning
from irs_wpcn.formats.scenario_file import read_scenario_fields
from irs_wpcn.support.files import atomic_path, exclusive_folder, write_csv

pytestmark = pytest.mark.filterwarnings("error::irs_wpcn.formats.channel_files.AssumptionWarning")
CHANNELS = SMALL.sample(5)
ARRAYS = vars(CHANNELS)


def save(arrays, kind="npz"):
    path = Path("channels.npz" if kind == "npz" else "channels.mat")
    if kind == "npz":
        np.savez(path, **arrays)
    elif kind == "v5":
        scipy.io.savemat(path, arrays)
    else:  # as MATLAB's -v7.3: HDF5 behind a header, axes reversed, complex numbers as records
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                array = np.atleast_2d(array).T
                stored = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def assert_same(found, expected, rtol=1e-12):
    for first, second in zip(found.arrays, expected.arrays, strict=True):
        assert first.shape == second.shape
        assert_allclose(first, second, rtol=rtol)


VARIANTS = {
    "plain": (lambda array: array, CHANNELS),
    "draws last": (lambda array: np.moveaxis(array, 0, -1), CHANNELS),
    "reversed": (np.transpose, CHANNELS),
    "elements before devices": (lambda array: array.mT if array.ndim == 3 else array, CHANNELS),
    "single precision": (lambda array: array.astype(np.complex64), CHANNELS),
    "one draw": (lambda array: array[0], CHANNELS[:1]),
    "one draw, columns": (lambda array: np.atleast_2d(array[0]).T, CHANNELS[:1]),
    "one draw, rows": (lambda array: np.atleast_2d(array[0]), CHANNELS[:1]),
}


@pytest.mark.parametrize("kind", ["npz", "v5", "v7.3"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_cascades_as_people_save_them(kind, variant):
    change, expected = VARIANTS[variant]
    arrays = {name.upper(): change(array) for name, array in ARRAYS.items()} | {"notes": np.arange(7.0)}
    assert_same(load_channels(save(arrays, kind)), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", ["npz", "v5", "v7.3"])
@pytest.mark.parametrize("draws_last", [False, True])
def test_link_by_link_with_mapped_names(kind, draws_last):
    ratio = (CHANNELS.cascade_ul / CHANNELS.cascade_dl)[:, 0]
    links = {"Hd": CHANNELS.direct_dl, "direct_ul": CHANNELS.direct_ul, "irs_device": CHANNELS.cascade_dl / 2}
    links |= {"hap_irs_dl": np.full((5, 8), 2.0), "hap_irs_ul": 2 * ratio}
    path = save({name: np.moveaxis(array, 0, -draws_last) for name, array in links.items()}, kind)
    assert_same(load_channels(path, names={"direct_dl": "hd"}), CHANNELS)


def test_a_missing_uplink_is_reciprocal():
    with pytest.warns(AssumptionWarning, match="reciprocal"):
        channels = load_channels(save({name: ARRAYS[name] for name in ("direct_dl", "cascade_dl")}))
    assert (channels.direct_ul == CHANNELS.direct_dl).all()
    assert (channels.cascade_ul == CHANNELS.cascade_dl).all()


@pytest.mark.parametrize(("draws", "elements"), [(5, 3), (3, 8), (3, 3)])
def test_ambiguous_shapes_take_the_documented_layout_and_say_so(draws, elements):
    channels = SMALL.replace(num_elements=elements).sample(draws)
    with pytest.warns(AssumptionWarning, match="ambiguous"):
        assert load_channels(save(vars(channels))) == channels


def test_other_ambiguous_shapes_name_the_option():
    channels = SMALL.replace(num_elements=3).sample(5)
    path = save({name: np.moveaxis(array, 0, -1) for name, array in vars(channels).items()})
    with pytest.raises(InputError, match="--layout"):
        load_channels(path)
    assert load_channels(path, layout="kmn") == channels


def test_draws_last_is_assumed_where_nothing_rules_it_out():
    arrays = {name: np.moveaxis(ARRAYS[name.replace("ul", "dl")], 0, -1) for name in ARRAYS}
    with pytest.warns(AssumptionWarning, match="KMN or NMK; taking layout KMN"):
        assert (load_channels(save(arrays)).cascade_dl == CHANNELS.cascade_dl).all()


@needs_shared
def test_factory_mat_equals_its_npz():
    folder = SHARED / "outside/factory-60ghz"
    with pytest.warns(AssumptionWarning, match="reciprocal"):
        assert_same(load_channels(folder / "channels.mat"), load_channels(folder / "channels.npz"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direct_ul": CHANNELS.direct_ul * np.nan}, "direct_ul holds a NaN"),
        ({"cascade_ul": CHANNELS.cascade_ul + np.inf}, "cascade_ul holds a NaN or infinite"),
        ({"direct_ul": CHANNELS.direct_ul[:4]}, "mismatched shapes"),
        ({"direct_dl": CHANNELS.direct_dl.astype(object)}, "pickled object array"),
        ({"direct_dl": np.array([[1], [1, 2]], object)}, "pickled object array"),
        ({"direct_dl": CHANNELS.direct_dl.astype(str)}, "must hold numbers"),
        ({"cascade_dl": CHANNELS.cascade_dl[:0]}, "empty"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(InputError, match=f"channels.npz: .*{message}"):
        load_channels(save(ARRAYS | change))


@pytest.mark.parametrize("kind", ["npz", "v5", "v7.3"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.3, 0.6, 0.99])
def test_truncated_files(kind, kept):
    path = save(ARRAYS, kind)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        load_channels(path)


def test_size_is_refused_from_the_header_alone():
    with zipfile.ZipFile("huge.npz", "w") as archive:
        for name, shape in (("direct_dl", (10**7, 10)), ("cascade_dl", (10**7, 10, 40))):
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with pytest.raises(InputError, match="limit is 4 GiB"):
        load_channels("huge.npz")


@pytest.mark.parametrize(("suffix", "read"), [("npz", np.load), ("mat", scipy.io.loadmat)])
def test_solve_goes_there_and_back(cli, suffix, read):
    cli(f"solve --channels {save(ARRAYS, 'v7.3')} --weights 1,2,3 --out solved.{suffix}")
    stored = read(f"solved.{suffix}")
    scenario = Scenario.from_dict(json.loads(stored["scenario"].item()))
    rates = throughput(scenario, CHANNELS, Allocation(stored["phases"], stored["durations_s"], stored["powers_w"]))
    assert_allclose(stored["throughput"], rates)
    assert_allclose(stored["sum_throughput"].ravel(), rates @ [1, 2, 3])
    assert load_channels(f"solved.{suffix}") == CHANNELS


CLEAN = '# γ in dB\nself_interference_db = -55\nbeamforming = "static"\nweights = [1, 2, 3]\nnum_devices = 3\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text", [CLEAN, CLEAN.replace("\n", "\r\n"), CLEAN.replace("-", "−"), CLEAN.upper(), f"[scenario]\n{CLEAN}"]
)
def test_scenario_files_as_editors_save_them(encoding, text):
    Path("scenario.toml").write_bytes(text.encode(encoding))
    expected = {"self_interference_db": -55, "beamforming": "static", "weights": (1, 2, 3), "num_devices": 3}
    assert read_scenario_fields("scenario.toml") == expected


def test_an_empty_scenario_file_is_not_taken_for_the_defaults():
    Path("scenario.toml").touch()
    with pytest.raises(InputError, match="empty"):
        read_scenario_fields("scenario.toml")


def test_a_failed_write_leaves_the_old_file():
    Path("kept.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_path(Path("kept.txt")) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_a_folder_has_one_writer():
    with exclusive_folder("out"), pytest.raises(InputError, match="another process"), exclusive_folder("out"):
        pass


def test_text_in_a_csv_stays_text():
    write_csv(Path("table.csv"), ["name", "value"], [["=1+1", -55], ['a,"b"\n', 0]])
    assert read_csv("table.csv") == [{"name": "'=1+1", "value": "-55"}, {"name": 'a,"b"\n', "value": "0"}]
