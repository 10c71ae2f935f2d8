from pathlib import Path

import pytest
from helpers import read_csv

from irs_wpcn import InputError
from irs_wpcn.support.files import atomic_path, exclusive_folder, write_csv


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
