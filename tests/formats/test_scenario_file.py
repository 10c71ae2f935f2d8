from pathlib import Path

import pytest

from irs_wpcn import InputError
from irs_wpcn.formats.scenario_file import read_scenario_fields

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
