"""Files as users bring them: structs, cells, other containers, and values that are not amplitudes."""

import gzip
import io
import pickle
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from helpers import DATA, ROOT, SMALL
from numpy.testing import assert_allclose

from irs_wpcn import InputError, load_channels

FILES = DATA / "user-files"
CHANNELS = SMALL.sample(5)
ARRAYS = vars(CHANNELS)


def load(path, **arguments):
    """The channels, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return load_channels(path, **arguments), " ".join(str(warning.message) for warning in caught)


def store_v73(group, name, value):
    """As MATLAB does: a dict is a struct, and an object array a cell array of references."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, content in value.items():
            store_v73(item, field, content)
    elif value.dtype == object:
        cells = group.file.require_group("#refs#")
        references = [store_v73(cells, str(len(cells)), cell).ref for cell in value]
        item, kind = group.create_dataset(name, data=[references], dtype=h5py.ref_dtype), "cell"
    else:
        value = np.atleast_2d(value).T
        item = group.create_dataset(name, data=np.rec.fromarrays([value.real, value.imag], names="real,imag"))
        kind = "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture(params=["v5", "v7.3"])
def save(request):
    def write(variables):
        if request.param == "v5":
            scipy.io.savemat("channels.mat", variables)
        else:
            with h5py.File("channels.mat", "w", userblock_size=512) as file:
                for name, value in variables.items():
                    store_v73(file, name, value)
        return "channels.mat"

    return write


def as_cells(array):
    return np.fromiter(array, object, len(array))


@pytest.mark.parametrize("name", ["struct.mat", "cells.mat", "octave-v7.mat"])
def test_structs_and_cells_hold_the_octave_files_arrays(name):
    expected, (channels, _) = scipy.io.loadmat(FILES / "octave-v7.mat"), load(FILES / name)
    assert_allclose(channels.cascade_dl, np.moveaxis(expected["cascade_dl"], -1, 0))
    assert_allclose(channels.direct_dl, expected["direct_dl"].T)


def test_a_matlab_string_does_not_hide_the_channels():
    path = FILES / "with-a-string.mat"
    assert (load(path)[0].cascade_dl == scipy.io.loadmat(path)["cascade_dl"]).all()


def test_plain_hdf5_is_read_as_written():
    with h5py.File(FILES / "plain.h5") as file:
        assert (load(FILES / "plain.h5")[0].cascade_dl == file["cascade_dl"][()]).all()
    with h5py.File("groups.h5", "w") as file:
        file.update({f"site/a/{name}": array for name, array in ARRAYS.items()})
    assert load("groups.h5") == load("groups.h5", names={"direct_dl": "/site/a/direct_dl"}) == (CHANNELS, "")


def test_four_antennas():
    stored, (channels, _) = scipy.io.loadmat(FILES / "four-antennas.mat"), load(FILES / "four-antennas.mat")
    assert_allclose(channels.cascade_dl, np.einsum("km,ma->kam", stored["irs_device"], stored["hap_irs_dl"])[None])
    assert_allclose(channels.direct_dl, stored["direct_dl"][None])


def test_a_lone_zero_is_no_direct_link(save):
    channels, _ = load(FILES / "no-direct-link.npz")
    assert (channels.direct_dl.shape, channels.direct_dl.any(), channels.direct_ul.any()) == ((5, 3), False, False)
    channels, _ = load(save(ARRAYS | {"direct_ul": np.zeros(())}))
    assert (channels.direct_dl.all(), channels.direct_ul.any()) == (True, False)
    with pytest.raises(InputError, match="mismatched shapes"):
        load(save(ARRAYS | {"direct_ul": np.ones(())}))


def test_names_reach_into_structs(save):
    assert load(save({"run": {"ch": ARRAYS, "seed": np.ones(1)}})) == (CHANNELS, "")
    other = vars(SMALL.sample(5, seed=1))
    path = save({"run": {"a": other, "b": ARRAYS}})
    assert load(path, names={"direct_dl": "run.b.direct_dl"}) == (CHANNELS, "")
    with pytest.raises(InputError, match=r"run\.a\.direct_dl and run\.b\.direct_dl could each be direct_dl"):
        load(path)
    with pytest.raises(InputError, match=r"did you mean 'run\.b\.direct_dl'"):
        load(path, names={"direct_dl": "run.b.dirct_dl"})


def test_the_top_level_comes_before_a_struct(save):
    downlink = {name: ARRAYS[name] for name in ("direct_dl", "cascade_dl")}
    channels, warned = load(save(downlink | {"old": vars(SMALL.sample(5, seed=1))}))
    assert "reciprocal" in warned
    assert (channels.cascade_ul == CHANNELS.cascade_dl).all()


def test_a_cell_for_each_draw(save):
    cells = {name: as_cells(array) for name, array in ARRAYS.items()}
    assert load(save(cells)) == load(save({"ch": cells})) == (CHANNELS, "")
    cells["cascade_dl"][1] = CHANNELS.cascade_dl[1, :2]
    with pytest.raises(InputError, match=r"cells of cascade_dl differ in shape: \(3, 8\) in 1, \(2, 8\) in 2"):
        load(save(cells))


def test_a_cell_for_each_device_is_not_silently_a_draw(save):
    stored = scipy.io.loadmat(FILES / "four-antennas.mat")
    cells = {name: as_cells(stored[name][..., None]) for name in ("direct_dl", "irs_device")}
    path = save(cells | {"hap_irs_dl": stored["hap_irs_dl"]})
    layout = load(path)[1].split("if it is a device, set layout= (--layout) ")[1][:4]
    assert load(path, layout=layout)[0] == load(FILES / "four-antennas.mat")[0]


def test_a_struct_for_each_draw():
    structs = np.array([draw.arrays for draw in CHANNELS], [(name, object) for name in ARRAYS])
    scipy.io.savemat("channels.mat", {"draws": structs})
    assert load("channels.mat") == (CHANNELS, "")


def test_values_that_are_not_amplitudes(save):
    assert "decibels" in load(FILES / "decibels.npz")[1]
    assert "real and imaginary parts" in load(FILES / "real-and-imaginary.npz")[1]
    assert "divided by the noise" in load(save({name: array / 1e-6 for name, array in ARRAYS.items()}))[1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("empty-array-v73.mat", r"direct_ul has shape \(0, 3\); it must not be empty"),
        ("octave-default.mat", "Octave's own format.*save -v7"),
        ("octave-binary.mat", "Octave's own format.*save -v7"),
        ("octave-hdf5.mat", "Octave's own format.*save -v7"),
        ("lfs-pointer.mat", "Git LFS pointer"),
        ("web-page.mat", "web page"),
    ],
)
def test_refusals_say_what_the_file_is(name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_channels(FILES / name)


def torch_bytes(zipped):
    torch.save({"direct_dl": torch.ones(3)}, buffer := io.BytesIO(), _use_new_zipfile_serialization=zipped)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (torch_bytes(True), "PyTorch file"),
        (torch_bytes(False), "PyTorch file"),
        (pickle.dumps(ARRAYS), "Python pickle"),
        (gzip.compress(b"x"), "gzip"),
        (b"\xef\xbb\xbf\n\n<html>", "web page"),
    ],
    ids=["torch", "old torch", "pickle", "gzip", "page"],
)
def test_other_containers_are_named(content, message):
    Path("channels.pt").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_channels("channels.pt")


def test_the_manuals_conversion_gives_the_papers_signal():
    example = {}
    exec((ROOT / "docs/files.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0], example)
    channels, phasors = load("channels.npz")[0][0], np.exp(1j * np.arange(example["M"]))
    expected = example["h_d"].conj().T + example["h_r"].conj().T @ np.diag(phasors) @ example["G"]
    assert_allclose(channels.direct_dl + channels.cascade_dl @ phasors, expected)
