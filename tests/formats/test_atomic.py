import pytest

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "new" / "out.txt"
    with atomic_output(path) as partial:
        partial.write_text("whole")
        assert partial.suffix == ".txt" and not path.exists()
    assert path.read_text() == "whole"
    assert list(path.parent.iterdir()) == [path]


def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(path, overwrite=True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_name_taken_meanwhile_is_not_overwritten(tmp_path):
    path = tmp_path / "out.txt"
    with pytest.raises(InputError, match="--overwrite"), atomic_output(path) as partial:
        partial.write_text("ours")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize("name", [".", "file/out.txt"])
def test_a_path_that_cannot_be_a_file_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError), atomic_output(tmp_path / name, overwrite=True):
        pass
