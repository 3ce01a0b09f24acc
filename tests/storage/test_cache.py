"""What is kept between runs saves time, and changes nothing."""

import json
import os
import shutil
from pathlib import Path

import pytest
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import qiskit_d3
from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.programs.target import device_compiler
from qiskit_d3.storage import cache
from qiskit_d3.targets.routing.router import Router


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_WORTH_KEEPING", -1)
    return tmp_path / "cache"


def test_a_value_is_kept_for_its_own_key_and_installation(monkeypatch):
    assert [cache.cached(key, lambda n=n: n) for n, key in enumerate("aba")] == [0, 1, 0]
    monkeypatch.setattr(cache, "_installation", lambda: b"an upgrade")
    assert cache.cached("a", lambda: 3) == 3


@pytest.mark.parametrize("source", ["errors.py", "circuits/groups/d3/ladders.json"])
def test_a_change_anywhere_in_the_package_is_another_installation(source, tmp_path, monkeypatch):
    package, own = Path(qiskit_d3.__file__).parent, Path(cache.__file__)
    copy = shutil.copytree(package, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "__file__", str(copy / own.relative_to(package)))
    before = cache._installation.__wrapped__()
    (copy / source).write_text("changed")
    assert cache._installation.__wrapped__() != before


def test_a_damaged_file_or_an_unusable_folder_costs_only_time(folder, monkeypatch):
    cache.cached("a", lambda: "right")
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes().replace(b"right", b"wrong"))
    assert cache.cached("a", lambda: "anew") == "anew"
    for unusable in (str(file / "inside"), ""):
        monkeypatch.setenv(cache.VARIABLE, unusable)
        assert [cache.cached("b", lambda n=n: n) for n in range(2)] == [0, 1]


def test_old_files_make_room_and_others_are_left_alone(folder, monkeypatch):
    folder.mkdir()
    for name in ("old.kept", "notes.txt"):
        (folder / name).write_text("some bytes")
    monkeypatch.setattr(cache, "_MOST_BYTES", 5)
    cache.cached("a", lambda: 1)
    assert not (folder / "old.kept").exists()
    assert (folder / "notes.txt").exists()


@pytest.mark.slow
def test_a_second_run_routes_nothing_and_other_noise_is_not_mistaken_for_it(monkeypatch):
    experiment = Experiment(
        lattice="1x1", steps=1, engine="density", noise="device:guadalupe", seed=1
    ).replace(methods="noisy+zne,psv")
    others = [experiment.replace(noise_factor=0.5), experiment.replace(twirling="off")]
    device_compiler.cache_clear()
    first = run(experiment)
    device_compiler.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(Router, "route", lambda *_, **__: pytest.fail("routed again"))
        assert run(experiment) == first
        with_cache = [run(other) for other in others]
    monkeypatch.setenv(cache.VARIABLE, "")
    assert with_cache == [run(other) for other in others]


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777])
def test_nothing_is_loaded_from_a_folder_that_others_can_write(folder, mode):
    cache.cached("a", lambda: "from the file")
    folder.chmod(mode)
    with pytest.warns(UserWarning, match="others can write"):
        assert cache.cached("a", lambda: "computed") == "computed"


def test_no_home_folder_is_needed(monkeypatch):
    def homeless(name):
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(cache, "user_cache_path", homeless)
    assert [cache.cached("a", lambda n=n: n) for n in range(2)] == [0, 0]
    monkeypatch.delenv(cache.VARIABLE)
    assert [cache.cached("a", lambda n=n: n) for n in range(2)] == [0, 1]


def test_a_refreshed_snapshot_is_seen_and_not_mixed_with_the_old(tmp_path, monkeypatch):
    snapshot = shutil.copytree(FakeGuadalupeV2.dirname, tmp_path / "snapshot")
    monkeypatch.setattr(FakeGuadalupeV2, "dirname", snapshot)
    experiment = Experiment(lattice="1x1", steps=0, methods="leakage", shots=50, seed=1).replace(
        noise="device:guadalupe", qubits=[0, 1, 2, 3, 4, 5], initial="magnetic-vacuum"
    )
    exact = experiment.replace(engine="density")
    before, sampled = run(exact), run(experiment, out=tmp_path / "run")
    assert before.calibration.date == FakeGuadalupeV2().properties().last_update_date.isoformat()
    properties = json.loads((file := snapshot / FakeGuadalupeV2.props_filename).read_text())
    for entry in (entry for qubit in properties["qubits"] for entry in qubit):
        entry["value"] = 0.1 if entry["name"] == "readout_error" else entry["value"]
    file.write_text(json.dumps(properties | {"last_update_date": "2026-01-01T00:00:00+00:00"}))
    after = run(exact)
    assert after.calibration.date.startswith(("2026-01-01", "2025-12-31"))
    # A link at the identity leaks if its second qubit is misread, and its first is not.
    assert after.curve("leakage", "acceptance").mean == pytest.approx([(1 - 0.1 * 0.9) ** 2])
    again = run(experiment, out=tmp_path / "run")
    assert (again.series, "another calibration" in again.notes[-1]) == (sampled.series, True)
    with pytest.raises(InputError, match="another calibration"):
        run(experiment.replace(shots=100), out=tmp_path / "run")
