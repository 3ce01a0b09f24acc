"""Run every command and Python example of the manual, with the installation that runs this script.

Each page runs from top to bottom in an empty folder of its own. What needs an IBM account or a
cluster is left out. Name pages as arguments to run only those.
"""

import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md"]
PAGES += [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("hardware/*.md"))]
_NEEDS_A_SERVICE = re.compile(r"""(?<!\w)ibm_[a-z]|--scheduler|QiskitRuntimeService""")
_COMMAND = """
def command(words):
    from qiskit_d3.cli import main

    try:
        main(words)
    except SystemExit as stop:
        assert not stop.code, words
"""


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def all_commands(page: Path) -> Iterator[list[str]]:
    """The arguments of each ``qiskit-d3`` line."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("qiskit-d3 "):
            yield shlex.split(line, comments=True)[1:]


def commands(page: Path) -> Iterator[list[str]]:
    """Those that can run here."""
    unmade_folders = set()
    for words in all_commands(page):
        if not _NEEDS_A_SERVICE.search(" ".join(words)) and unmade_folders.isdisjoint(words):
            yield words
        elif "--out" in words:  # a folder, or a file that `tune` writes
            unmade_folders.add(words[words.index("--out") + 1])


def _run(page: Path, folder: Path) -> None:
    """As one script, since starting Python and Qiskit takes longer than most examples do."""
    code = [_COMMAND, *(f"command({words!r})" for words in commands(page))]
    code += [block for block in blocks(page, "python") if not _NEEDS_A_SERVICE.search(block)]
    (folder / "example.py").write_text("\n".join(code), encoding="utf-8")
    start, arguments = time.monotonic(), [sys.executable, "example.py"]
    done = subprocess.run(arguments, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    print(f"{page.relative_to(ROOT)}: {time.monotonic() - start:.0f} s", flush=True)
    if done.returncode:
        sys.exit(done.stderr.decode(errors="replace") or f"exit status {done.returncode}")


def _run_in_an_empty_folder(page: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _run(page, Path(scratch))


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_run_in_an_empty_folder, reversed(chosen)))  # the slowest page is last
