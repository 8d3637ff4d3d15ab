import os

import pytest

from dpmimo import InputError
from dpmimo.files.atomic import atomic_write, check_output, unused_name, write_text
from dpmimo.files.csv_table import write_csv
from support.disk import disk_full_at


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.txt"
    path.write_text("precious")
    return path


def test_ctrl_c_leaves_the_old_file_and_no_litter(old):
    with pytest.raises(KeyboardInterrupt), atomic_write(old) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert old.read_text() == "precious"
    assert os.listdir(old.parent) == [old.name]


def test_a_full_disk_leaves_the_old_file_and_is_named(old):
    with disk_full_at(100_000), pytest.raises(OSError) as caught:
        write_text(old, "x" * 200_000)
    assert caught.value.filename == str(old)
    assert old.read_text() == "precious"
    assert os.listdir(old.parent) == [old.name]


def test_a_symbolic_link_and_the_permissions_stay(old):
    old.chmod(0o640)
    alias = old.with_name("alias.txt")
    alias.symlink_to(old)
    write_text(alias, "new")
    assert alias.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("none/a.txt", "no folder"), ("a.doc", r"must end in \.txt"), ("old.txt", "also an input")],
)
def test_a_hopeless_output_is_refused_before_the_work(old, name, cause):
    with pytest.raises(InputError, match=cause):
        check_output(old.parent / name, (".txt",), [old])


@pytest.mark.parametrize("name", ["", "a\0b", None, 3, "/dev/null", "."])
def test_what_is_no_file_is_refused(name):
    with pytest.raises(InputError):
        write_text(name, "x")


def test_unfinished_output_never_takes_a_name_in_use(old):
    old.with_name("old.partial.dat").touch()
    assert unused_name(old).name == "old.partial.txt"
    assert unused_name(old, [".dat"]).name == "old.partial2.txt"
    assert unused_name(old.with_name("new.txt")).name == "new.txt"


def test_csv_text_is_never_a_formula_but_numbers_keep_their_sign(tmp_path):
    write_csv(tmp_path / "t.csv", ["a", "b"], [["=1+1", -1.5], ["x,y", float("nan")]])
    assert (tmp_path / "t.csv").read_text().splitlines() == ["a,b", "'=1+1,-1.5", '"x,y",']
