"""The examples in the docs run, and their links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import qiskit_d3

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (line.split("  #")[0] for block in blocks(page, "sh") for line in block.splitlines())
    return [line.partition("qiskit-d3 ")[2] for line in lines if line.startswith("qiskit-d3 ")]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.name)
def test_command_examples(page, cli):
    for command in commands(page):
        status, _, err = cli(command)
        assert status == 0, f"{command}: {err}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "hardware" / "README.md"], ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_every_public_name_and_setting_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for name in qiskit_d3.__all__:
        assert getattr(qiskit_d3, name) is not None
        assert name in manual
    for field in qiskit_d3.Experiment.model_fields:
        assert f"`{field.replace('_', '-')}`" in manual
