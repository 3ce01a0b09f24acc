"""The manual's links lead somewhere, and it names all that the product offers.

Its examples run from a wheel, in `make test-install`.
"""

import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

import qiskit_d3
from docs.run_examples import PAGES, ROOT, all_commands, commands
from qiskit_d3 import hardware
from qiskit_d3.cli import app
from qiskit_d3.experiment.engines import ENGINES
from qiskit_d3.methods import VERIFICATIONS, WRAPPERS, zne
from qiskit_d3.theory import observables, states

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def prose(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return text


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda p: str(p.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference", [*qiskit_d3.__all__, *hardware.__all__]),
        ("commands", [command.name for command in app.registered_commands]),
        ("engines", ENGINES),
        ("methods", [*VERIFICATIONS, *(f"+{name}" for name in WRAPPERS), *zne.FORMS]),
        (
            "physics",
            [f for kind in (observables, states) for fs in kind.FORMS.values() for f in fs],
        ),
    ],
)
def test_every_name_is_on_its_page(page, names):
    text = prose(ROOT / "docs" / f"{page}.md")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_setting_has_a_flag_whose_help_the_reference_shows():
    explained = {flag.name for flag in get_command(app).commands["run"].params if flag.help}
    assert set(qiskit_d3.Experiment.model_fields) - explained == set()


def test_every_public_name_exists():
    assert all(getattr(qiskit_d3, name) is not None for name in qiskit_d3.__all__)


def test_every_page_and_notebook_can_be_reached():
    contents = prose(ROOT / "README.md") + prose(ROOT / "docs" / "tutorial.md")
    linked = {Path(target).name for target in re.findall(r"\]\(([^)#]+)\)", contents)}
    assert [page for page in [*PAGES[1:], *NOTEBOOKS] if page.name not in linked] == []


@pytest.mark.parametrize(
    "words",
    [words for page in PAGES for words in all_commands(page) if words not in commands(page)],
    ids=" ".join,
)
def test_an_example_that_needs_an_account_is_a_valid_command(words):
    group, name, *arguments = words
    context = get_command(app).commands[group].commands[name].make_context(name, arguments)
    assert any(map(context.params.get, ("file", "folder", "backend")))


def test_examples_that_would_spend_qpu_time_are_never_run(tmp_path):
    page = Path(tmp_path, "page.md")
    page.write_text(
        "```sh\n"
        "qiskit-d3 hardware submit a.toml --backend ibm_boston \\\n  --out paid\n"
        "qiskit-d3 hardware collect paid\n"
        "qiskit-d3 hardware collect free  # a rehearsal\n"
        "```\n"
    )
    assert list(commands(page)) == [["hardware", "collect", "free"]]
