import os
from pathlib import Path

import pytest
from helpers import SMALL, read_csv

from irs_wpcn import InputError, train
from irs_wpcn.support.files import atomic_path, exclusive_folder, write_csv, write_text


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


@pytest.fixture
def held_open(monkeypatch):
    """The names of the files that another program holds open, which Windows will not replace once they exist."""
    names, replace = set(), os.replace

    def replace_as_windows(source, target):
        if names & {Path(source).name, Path(target).name} and Path(target).exists():
            raise PermissionError(13, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_as_windows)
    return names


def contents():
    return {path.name: path.read_text().strip() for path in Path().iterdir()}


def test_a_file_held_open_is_kept_beside_it_until_it_is_closed(held_open):
    path = Path("a.csv")
    write_text(path, "1")
    write_text(Path("a-new-1.csv"), "earlier")
    held_open.add("a.csv")
    with pytest.warns(UserWarning, match="a.csv cannot be replaced.*kept in a-new-2.csv") as caught:
        write_text(path, "2")
        write_text(path, "3")
    assert (len(caught), contents()) == (1, {"a.csv": "1", "a-new-1.csv": "earlier", "a-new-2.csv": "3"})
    held_open.clear()
    write_text(Path("b.csv"), "4")
    assert contents() == {"a.csv": "3", "a-new-1.csv": "earlier", "b.csv": "4"}


def test_the_neighbour_may_be_held_open_too(held_open):
    write_text(path := Path("a.csv"), "1")
    held_open.update(["a.csv", "a-new-1.csv"])
    for count in (1, 2):
        with pytest.warns(UserWarning, match=f"kept in a-new-{count}.csv"):
            write_text(path, f"new {count}")
    held_open.remove("a.csv")
    write_text(path, "last")
    assert contents() == {"a.csv": "last", "a-new-1.csv": "new 1"}


def test_an_open_learning_curve_does_not_end_the_training(held_open):
    held_open.update(["learning_curve.csv", "learning_curve.png"])
    with pytest.warns(UserWarning, match="cannot be replaced") as caught:
        train(
            "run",
            scenario=SMALL,
            imitation_steps=0,
            gradient_steps=2,
            checkpoint_updates=1,
            held_out_draws=2,
            batch_size=2,
        )
    assert sum("cannot be replaced" in str(warning.message) for warning in caught) == 2
    assert [row["step"] for row in read_csv("run/learning_curve-new-1.csv")] == ["0", "1", "2"]
