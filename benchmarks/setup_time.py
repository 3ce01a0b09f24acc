"""The wall time of commands that are mostly set-up, beside that of an earlier commit.

    python benchmarks/setup_time.py [COMMIT]

Each version runs from a fresh copy with an empty cache, three times: its first command also
compiles the inner loops. Needs git and this repository's history.
"""

import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from timing import ROOT, command, print_table

BOSTON = "run --engine aer-trajectories --noise device:boston --steps 3 --shots 100 --seed 1"
COMMANDS = {
    "Boston, 3 steps, the first command after an install": BOSTON,
    "Boston, 3 steps, another coupling": f"{BOSTON} --coupling 0.6",
    "hardware plan of the first oscillation": "hardware plan hardware/first-oscillation.toml",
}


def first_and_repeated(source: Path) -> list[tuple[float, float]]:
    found = []
    for words in COMMANDS.values():
        runs = [command(words, source, QISKIT_D3_CACHE=str(source / "cache")) for _ in range(3)]
        assert not any(run.status for run in runs)
        found.append((runs[0].seconds, min(run.seconds for run in runs[1:])))
    return found


def main(commit: str = "0f2f640") -> None:
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        for name in ("qiskit_d3", "hardware"):
            shutil.copytree(ROOT / name, Path(new, name), ignore=shutil.ignore_patterns("__pyc*"))
        before, now = first_and_repeated(Path(old)), first_and_repeated(Path(new))
    rows = [
        [name, *(f"{seconds:.1f} s" for seconds in (*a, *b)), f"{a[1] / b[1]:.1f}"]
        for name, a, b in zip(COMMANDS, before, now, strict=True)
    ]
    print_table(["", f"{commit}: first", "repeated", "now: first", "repeated", "gain"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
