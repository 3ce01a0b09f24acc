"""What is kept between runs saves time, and changes nothing."""

import pytest

from qiskit_d3 import Experiment, keeping, run
from qiskit_d3.programs.target import device_compiler
from qiskit_d3.targets.routing.router import Router


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(keeping.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(keeping, "_WORTH_KEEPING", -1)
    return tmp_path / "cache"


def test_a_value_is_kept_for_its_own_key_and_installation(monkeypatch):
    assert [keeping.kept(key, lambda n=n: n) for n, key in enumerate("aba")] == [0, 1, 0]
    monkeypatch.setattr(keeping, "_installation", lambda: b"an upgrade")
    assert keeping.kept("a", lambda: 3) == 3


def test_a_damaged_file_or_an_unusable_folder_costs_only_time(folder, monkeypatch):
    keeping.kept("a", lambda: "right")
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes().replace(b"right", b"wrong"))
    assert keeping.kept("a", lambda: "anew") == "anew"
    for unusable in (str(file / "inside"), ""):
        monkeypatch.setenv(keeping.VARIABLE, unusable)
        assert [keeping.kept("b", lambda n=n: n) for n in range(2)] == [0, 1]


def test_old_files_make_room_and_others_are_left_alone(folder, monkeypatch):
    folder.mkdir()
    for name in ("old.kept", "notes.txt"):
        (folder / name).write_text("some bytes")
    monkeypatch.setattr(keeping, "_MOST_BYTES", 5)
    keeping.kept("a", lambda: 1)
    assert not (folder / "old.kept").exists()
    assert (folder / "notes.txt").exists()


@pytest.mark.slow
def test_a_second_run_routes_nothing_and_other_noise_is_not_mistaken_for_it(monkeypatch):
    experiment = Experiment(
        lattice="1x1", steps=1, engine="density", noise="device:guadalupe", seed=1
    )
    others = [experiment.replace(noise_factor=0.5), experiment.replace(twirling="gates")]
    device_compiler.cache_clear()
    first = run(experiment)
    device_compiler.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(Router, "route", lambda *_, **__: pytest.fail("routed again"))
        assert run(experiment) == first
        with_cache = [run(other) for other in others]
    monkeypatch.setenv(keeping.VARIABLE, "")
    assert with_cache == [run(other) for other in others]
