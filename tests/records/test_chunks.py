"""A folder that is used twice, or damaged, loses no result and gives no wrong one."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from importlib.metadata import version

import pytest
from helpers import files, slow

from qiskit_d3 import Experiment, InputError, Result, Scan, analyse, run, scan

SHOTS = Experiment(
    lattice="1x1", steps=1, noise="depolarizing:0.01", methods="noisy", seed=1, engine="aer"
)
SHOTS = SHOTS.replace(shots=600)


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr("qiskit_d3.results.views.pictures.plot", lambda result: None)
    monkeypatch.setattr("qiskit_d3.results.views.scan_picture.plot_scan", lambda *_: None)
    monkeypatch.setattr("qiskit_d3.results.views.style.save_figure", lambda figure, path: None)


@pytest.fixture
def folder(tmp_path):
    run(SHOTS, out=tmp_path / "run", workers=1)
    return tmp_path / "run"


def edit(folder, statement):
    with closing(sqlite3.connect(folder / "chunks.sqlite")) as store, store:
        store.execute(statement)


def interrupt(share):
    if share > 0.8:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    "settings",
    [
        {"total_shots": 900},
        {"total_shots": 2000, "engine": "density"},
        slow({"target_stderr": 0.1, "engine": "aer-trajectories", "shots": 20}),
        slow({"total_shots": 2000, "keep_shots": True, "methods": "psv,psv+zne", "steps": 0}),
    ],
    ids=str,
)
def test_analyse_keeps_the_plan_of_shots(settings, tmp_path):
    stored = run(SHOTS.replace(**settings), out=tmp_path, workers=1)
    again = analyse(tmp_path)
    for method in stored.series:
        assert stored.curve(method).shots
        for (_, ours), (_, theirs) in zip(again.curve(method), stored.curve(method), strict=True):
            assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("is_listed", [True, False])
def test_analyse_leaves_out_the_chunks_of_a_later_unfinished_run(folder, is_listed):
    with pytest.raises(KeyboardInterrupt):
        run(SHOTS.replace(shots=2000), out=folder, workers=1, progress=interrupt)
    if not is_listed:  # as in the folders of earlier releases
        edit(folder, "DELETE FROM facts WHERE name != 'header'")
        with pytest.raises(InputError, match="not just that result's"):
            analyse(folder)
        run(SHOTS, out=folder, workers=1)
    assert analyse(folder) == Result.load(folder)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["substr(tally, 1, 100)", "NULL", "'text'"])
def test_a_damaged_chunk_is_named_until_a_run_redoes_it(folder, damage):
    stored = Result.load(folder)
    edit(folder, f"UPDATE chunks SET tally = {damage} WHERE name LIKE '%:0+%'")
    before = files(folder)
    for _ in range(2):
        with pytest.raises(InputError, match=r"chunks\.sqlite is damaged"):
            analyse(folder)
    assert files(folder) == before
    with pytest.raises(InputError, match="run again"):
        run(SHOTS, out=folder)
    with pytest.raises(InputError, match="damaged or missing"):
        analyse(folder)
    assert run(SHOTS, out=folder) == stored == analyse(folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        *(
            f"UPDATE facts SET value = {v}"
            for v in ("'{\"form'", "'[]'", "NULL", "'{\"format\":1}'")
        ),
        "DELETE FROM facts",
        "ALTER TABLE facts RENAME value TO other",
    ],
)
def test_a_damaged_header_is_named(folder, statement):
    edit(folder, statement)
    before = files(folder)
    for use in (analyse, lambda folder: run(SHOTS.replace(seed=None), out=folder)):
        with pytest.raises(InputError, match=r"chunks\.sqlite is damaged"):
            use(folder)
    assert files(folder) == before


def test_no_way_to_ask_for_fewer_shots_replaces_a_result(folder):
    before = files(folder)
    for fewer in ({"shots": 300}, {"total_shots": 300}, {"target_stderr": 0.3}):
        with pytest.raises(InputError, match="a result of 600 shots"):
            run(SHOTS.replace(**fewer), out=folder)
    assert files(folder) == before
    more = run(SHOTS.replace(total_shots=4000), out=folder)
    assert min(more.curve("noisy").shots) > 600
    with pytest.raises(InputError, match="a result of 4000 shots in all"):
        run(SHOTS, out=folder)


def test_another_experiments_result_is_neither_replaced_nor_read(folder):
    run(SHOTS.replace(coupling=0.7)).save(folder / "result.json")
    before = files(folder)
    for use in (analyse, lambda folder: run(SHOTS, out=folder)):
        with pytest.raises(InputError, match="another experiment"):
            use(folder)
    assert files(folder) == before


def test_a_damaged_result_is_written_again_by_its_own_run_alone(folder):
    stored = Result.load(folder)
    (folder / "result.json").write_text("{")
    with pytest.raises(InputError, match=r"result\.json is damaged"):
        run(SHOTS.replace(shots=300), out=folder)
    assert run(SHOTS, out=folder) == stored


def test_a_scan_keeps_a_result_whose_own_folder_is_gone(tmp_path):
    stored = scan(SHOTS, {"coupling": [0.5]}, out=tmp_path)
    shutil.rmtree(*tmp_path.glob("coupling-*"))
    with pytest.raises(InputError, match="shots is 600 there and 50 here"):
        scan(SHOTS.replace(shots=50), {"coupling": [0.5]}, out=tmp_path)
    assert Scan.load(tmp_path) == stored


def test_every_file_says_which_version_wrote_it(cli, tmp_path):
    scan(SHOTS.replace(keep_shots=True, shots=20), {"coupling": [0.5]}, out="scan")
    cli("export --lattice 1x1 --steps 1 --methods noisy")
    cli("hardware submit --lattice 1x1 --steps 0 --methods noisy --backend guadalupe --out sent")
    found = {}
    for path in tmp_path.rglob("*.*"):
        if path.suffix == ".json":
            found[path.name] = json.loads(path.read_text())["versions"]["qiskit-d3"]
        elif path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                found[path.name] = archive.comment.decode().removeprefix("qiskit-d3 ")
        elif path.suffix == ".sqlite":
            with closing(sqlite3.connect(path)) as store:
                ((header,),) = store.execute("SELECT value FROM facts WHERE name = 'header'")
            found[path.name] = json.loads(header)["versions"]["qiskit-d3"]
    names = "scan.json result.json circuits.json hardware.json shots.npz job-001.npz chunks.sqlite"
    assert found == dict.fromkeys(names.split(), version("qiskit-d3"))
