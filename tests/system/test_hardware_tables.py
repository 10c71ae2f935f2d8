from pathlib import Path

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose

from irs_wpcn import Harvester, InputError, Scenario, Surface

pytestmark = pytest.mark.filterwarnings("error")
FILES, LEVELS_DBM, PERCENT = DATA / "user-files", np.arange(-30, -9, 4), np.array([0, 1, 9, 31, 33, 27])
INPUT_W = 10 ** (LEVELS_DBM / 10 - 3)


def saved(text, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    return "table.csv"


def table(header, *columns, mark=","):
    return "\r\n".join([header, *(mark.join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True))])


def assert_datasheet(harvester, atol=1e-3):
    assert_allclose(harvester(INPUT_W) / INPUT_W, PERCENT / 100, atol=atol)


@pytest.mark.parametrize("name", ["rectifier", "rectifier-spreadsheet", "rectifier-milliwatts"])
def test_users_files_hold_one_table(name):
    assert_datasheet(Harvester.from_csv(FILES / f"{name}.csv"))


def test_a_digitised_plot_says_what_was_assumed():
    with pytest.warns(UserWarning, match="assumed that.*dBm.*percent.*below 0"):
        assert_datasheet(Harvester.from_csv(FILES / "rectifier-digitised.csv"), atol=0.02)


def test_two_bands_need_a_choice():
    path = FILES / "rectifier-two-bands.csv"
    with pytest.raises(InputError, match=r"frequency_mhz.*868"):
        Harvester.from_csv(path)
    assert_datasheet(Harvester.from_csv(path, where={"frequency_mhz": 868}))
    assert_datasheet(Scenario(harvester=f"{path}:frequency_mhz=868").harvester)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        table("Pin (µW)\tPout (µW)", 1e6 * INPUT_W, 1e4 * INPUT_W * PERCENT, mark="\t"),
        table("efficiency,input_w", PERCENT / 100, INPUT_W),
        table("RF input [dBm];PCE [%]", LEVELS_DBM[::-1], PERCENT[::-1] + 1e-3, mark=";").replace(".", ","),
    ],
    ids=["microwatts", "fraction", "decimal commas"],
)
def test_units_and_dialects(text, encoding):
    assert_datasheet(Harvester.from_csv(saved(text, encoding)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("input_w,output_w\n-30,0\n-20,1e-6", "dBm"),
        ("input_dbm,efficiency_percent\n-30,1\n-20,120", "above the input"),
        ("input_dbm,efficiency_percent\n-30,nan\n-20,20", "NaN"),
        *((f"input_dbm,efficiency\n{cell},1\n-20,20\n-10,30", "line 2") for cell in ("", "#REF!", "about -30")),
        ("input,output\n1,0.1\n2,0.5", "needs a unit"),
        ("input_dbm,efficiency_percent\n-30,1\n-30,2", "twice"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        Harvester.from_csv(saved(text))


def test_a_surface_in_degrees_and_decibels():
    surface = Surface.from_csv(saved("Phase (°),Amplitude (dB)\n-90,0\n90,-6.0206"))
    assert_allclose(surface(np.array([-np.pi / 2, np.pi / 2])), [-1j, 0.5j], atol=1e-5)
    assert Scenario(surface="table.csv:discrete").surface.discrete
