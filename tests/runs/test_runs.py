"""Chunks: any number of workers, resuming, and guarding the folder."""

import errno
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest
from helpers import without_progress

from qiskit_d3 import Experiment, InputError, Result, run
from qiskit_d3.engines.qudit_trajectories import QuditTrajectories
from qiskit_d3.records import chunks as store
from qiskit_d3.records.folder import claim

#: Two branches of three chunks each, and the noiseless one.
CHUNKED = Experiment(
    engine="qudit-trajectories",
    lattice="1x1",
    noise="dephasing:0.3",
    steps=2,
    shots=10_000,
    seed=3,
    methods="ideal,noisy,dps,psv",
)
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
}
ON_AER = Experiment(
    lattice="1x1",
    noise="depolarizing:0.003",
    steps=5,
    shots=200,
    seed=3,
    engine="aer",
    methods="ideal,noisy,dps,psv",
)


@pytest.fixture
def executed(monkeypatch):
    chunks, execute = [], QuditTrajectories.execute

    def counting(self, chunk, threads):
        chunks.append(chunk)
        return execute(self, chunk, threads)

    monkeypatch.setattr(QuditTrajectories, "execute", counting)
    return chunks


def stored_chunks(folder):
    try:
        with closing(sqlite3.connect(f"file:{folder / store.STORE_FILE}?mode=ro", uri=True)) as db:
            return db.execute("SELECT count(*) FROM chunks").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


@pytest.mark.parametrize("engine", ["aer", "aer-trajectories", "qudit-trajectories"])
@pytest.mark.slow
def test_workers_do_not_change_the_result(engine):
    experiment = CHUNKED.replace(engine=engine, shots=60, steps=1)
    assert run(experiment, workers=2) == run(experiment, workers=1)


@pytest.mark.slow
def test_workers_start_only_for_work_that_pays_for_them(executed, monkeypatch):
    monkeypatch.setattr("qiskit_d3.runs.workers._SECONDS_WORTH_SHARING", 1e6)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    alone = run(CHUNKED)
    assert len(executed) == 7
    monkeypatch.setattr("qiskit_d3.runs.workers._SECONDS_WORTH_SHARING", 0)
    assert run(CHUNKED) == alone
    assert len(executed) == 8  # the first chunk sets the pace


@pytest.mark.slow
def test_a_plain_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from qiskit_d3 import Experiment, run\n"
        f"print(run(Experiment(**{CHUNKED.stored()}), workers=2).to_json(), end='')"
    )
    output = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert output.stdout == run(CHUNKED, workers=1).to_json()


def test_an_interrupted_run_resumes_with_its_seed(tmp_path, executed):
    def interrupt(share):
        if share > 0.4:
            raise KeyboardInterrupt

    unseeded = CHUNKED.replace(seed=None)
    with pytest.raises(KeyboardInterrupt):
        run(unseeded, out=tmp_path, workers=1, progress=interrupt)
    assert 0 < len(executed) < 7
    resumed = run(unseeded, out=tmp_path, workers=1)
    assert len(executed) == len(set(executed)) == 7
    assert resumed == run(CHUNKED.replace(seed=resumed.experiment["seed"]), workers=1)


def test_shots_can_be_added(tmp_path, executed):
    run(CHUNKED, out=tmp_path, workers=1)
    executed.clear()
    more = run(CHUNKED.replace(shots=20_000), out=tmp_path, workers=1)
    assert min(chunk.start for chunk in executed) == 8192
    assert more == run(CHUNKED.replace(shots=20_000), workers=1) == Result.load(tmp_path)
    with pytest.raises(InputError, match="holds a result of 20000 shots"):
        run(CHUNKED, out=tmp_path)


@pytest.mark.slow
def test_a_full_disk_loses_no_finished_chunk(tmp_path, monkeypatch):
    experiment, put = CHUNKED.replace(steps=30, shots=5000), store.ChunkStore.put

    def put_on_a_small_disk(self, name, tally):
        self._connection.execute("PRAGMA max_page_count = 6")
        put(self, name, tally)

    with monkeypatch.context() as patch:
        patch.setattr(store.ChunkStore, "put", put_on_a_small_disk)
        with pytest.raises(OSError, match="disk is full"):
            run(experiment, out=tmp_path, workers=1)
    assert 0 < stored_chunks(tmp_path) < 5
    assert run(experiment, out=tmp_path, workers=1) == run(experiment, workers=1)


def test_a_failed_write_leaves_the_old_result(tmp_path, monkeypatch):
    old = run(CHUNKED, out=tmp_path, workers=1)

    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match="No space"):
        run(CHUNKED.replace(shots=11_000), out=tmp_path, workers=1)
    assert Result.load(tmp_path) == old
    assert not list(tmp_path.glob("*.tmp"))


@pytest.mark.slow
@pytest.mark.parametrize("keep_chunks", [True, False])
@pytest.mark.parametrize("change", [{"dt": 0.3}, {"seed": 4}, {"methods": "noisy"}])
def test_another_experiments_folder_is_left_alone(tmp_path, change, keep_chunks):
    run(small := CHUNKED.replace(shots=10), out=tmp_path)
    if not keep_chunks:
        (tmp_path / store.STORE_FILE).unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"another experiment \\({next(iter(change))} is"):
        run(small.replace(**change), out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["result.json", "result.csv", store.STORE_FILE])
def test_a_foreign_file_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("someone's notes, " * 20)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=name):
        run(CHUNKED, out=tmp_path)
    assert contents(tmp_path) == before


def test_chunks_of_other_circuits_are_not_merged(tmp_path, monkeypatch):
    run(CHUNKED, out=tmp_path, workers=1)
    monkeypatch.setattr(QuditTrajectories, "fingerprint", lambda self: "changed")
    with pytest.raises(InputError, match="other circuits"):
        run(CHUNKED.replace(shots=20_000), out=tmp_path)


def test_a_second_run_is_kept_out(tmp_path):
    command = [sys.executable, "-m", "qiskit_d3", "run", "--engine", "qudit", "--out", tmp_path]
    with claim(tmp_path):
        second = subprocess.run(command, capture_output=True, text=True)
    assert (second.returncode, "another run is using" in second.stderr) == (2, True)
    assert not contents(tmp_path)


def start_run(folder, *flags, errors=subprocess.DEVNULL):
    settings = ["--lattice", "1x1", "--noise", ON_AER.noise, "--steps", "5", "--shots", "200"]
    command = [sys.executable, "-m", "qiskit_d3", "run", *settings, "--seed", "3", "--out", folder]
    command += ["--engine", "aer"]
    return subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL, stderr=errors, text=True)


def assert_one_line_says_how_to_resume(process, cause):
    _, errors = process.communicate(timeout=120)
    line, *others = without_progress(errors)
    assert not others, errors
    assert process.returncode == 1
    assert cause in line
    assert "Repeat the command to resume" in line


@pytest.mark.slow
def test_a_killed_worker_gives_one_line(tmp_path):
    with start_run(tmp_path, "--workers", "2", errors=subprocess.PIPE) as process:
        wait_for(lambda: stored_chunks(tmp_path) >= 1)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "popen_loky" in str(child.cmdline())).kill()
        assert_one_line_says_how_to_resume(process, "a worker was killed")


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        flags = "--scheduler", cluster.scheduler_address
        process = start_run(tmp_path, *flags, errors=subprocess.PIPE)
        wait_for(lambda: stored_chunks(tmp_path) >= 1)
    assert_one_line_says_how_to_resume(process, "scheduler was lost")


@pytest.fixture(scope="module")
def undisturbed():
    return run(ON_AER, workers=1)


@pytest.mark.slow
def test_a_killed_run_resumes_and_leaves_no_worker(tmp_path, undisturbed):
    with start_run(tmp_path, "--workers", "2") as process:
        wait_for(lambda: stored_chunks(tmp_path) >= 5)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert not (tmp_path / "result.json").exists()
    wait_for(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children)
    )
    assert run(ON_AER, out=tmp_path) == undisturbed


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(tmp_path, undisturbed):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as cluster:
        with start_run(tmp_path, "--scheduler", cluster.scheduler_address) as process:
            wait_for(lambda: stored_chunks(tmp_path) >= 5)
            psutil.Process(cluster.workers[0].pid).kill()
            at_the_kill = stored_chunks(tmp_path)
        assert process.returncode == 0
    assert at_the_kill < stored_chunks(tmp_path)
    assert Result.load(tmp_path) == undisturbed
