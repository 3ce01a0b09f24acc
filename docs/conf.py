"""Sphinx's settings, for `make docs`.

The site is built from the repository's root, with the README as its first page. So the pages are
plain Markdown whose links work in both places, and what only the site has is added here.
"""

import shutil
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent / "site"))
from generated import command_reference, link_public_names, python_reference

project = html_title = "qiskit-d3"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "qiskit_sphinx_theme"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "hardware/*.md"]
exclude_patterns = [".*", "out"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "qiskit-ecosystem"
html_theme_options = {"disable_ecosystem_logo": True}
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
templates_path = ["site"]

SIDEBAR = {
    "Start": ["docs/tutorial"],
    "Guides": [
        "docs/physics",
        "docs/ground-states",
        "docs/methods",
        "docs/engines",
        "docs/results",
        "docs/layers",
        "docs/ladders",
        "docs/planes",
        "docs/api",
        "docs/paper",
    ],
    "On a machine": ["hardware/README", "hardware/other-machines", "hardware/failures"],
    "Explanations": [
        "docs/theory",
        "docs/verification",
        "docs/circuits",
        "docs/benchmarks",
        "docs/checks",
        "docs/architecture",
    ],
    "Reference": ["docs/commands", "docs/reference", "docs/files", "CHANGELOG"],
}


def _sidebar() -> str:
    return "\n".join(
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])
        for caption, pages in SIDEBAR.items()
    )


def _add_generated_parts(_: Sphinx, page: str, source: list[str]) -> None:
    parts = {
        root_doc: _sidebar,
        "docs/commands": command_reference,
        "docs/reference": python_reference,
    }
    if page == "docs/reference":
        source[0] = link_public_names(source[0])
    if page in parts:
        source[0] += f"\n{parts[page]()}\n"


def _write_mathml(writer, node: nodes.Element) -> None:
    """Browsers typeset MathML by themselves, so equations need no script and no network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_index(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_generated_parts)
    app.connect("build-finished", _write_index)
