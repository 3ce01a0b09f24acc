from pathlib import Path

import pytest

from qiskit_d3 import InputError
from qiskit_d3.storage.saving import as_path, check_output_folder, write_atomically


def test_a_files_name_does_not_become_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"names a \.csv file"):
        check_output_folder(tmp_path / "result.CSV")
    (tmp_path / "earlier.json").mkdir()
    for name in ("dt_0.25", "earlier.json"):
        check_output_folder(tmp_path / name)


def test_paths_as_people_give_them(tmp_path):
    assert as_path("out", "~/runs") == Path.home() / "runs"
    assert as_path("out", "~no such user.json") == Path("~no such user.json")
    with pytest.raises(InputError, match="out must be a path, not 3"):
        as_path("out", 3)
    with pytest.raises(InputError, match="is a folder"):
        write_atomically(tmp_path, "text")
