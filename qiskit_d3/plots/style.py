"""One look for all figures. Colours are Okabe and Ito's, which colour-blind readers tell apart."""

import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from qiskit_d3.errors import InputError
from qiskit_d3.storage.saving import write_atomically
from qiskit_d3.theory import observables
from qiskit_d3.theory.drawing import Plot as Plot

COLOURS = {
    "ideal": "#555555",
    "noisy": "#009E73",
    "leakage": "#E69F00",
    "dps": "#D55E00",
    "psv": "#0072B2",
    "dps+psv": "#CC79A7",
    "psv+zne": "#56B4E9",
    "dps+zne": "#B8A800",  # their yellow, darkened to show on white
    "noisy+zne": "#005C43",
    "leakage+zne": "#8C5E00",  # and three more of theirs, darkened
    "dps+psv+zne": "#7A4563",
}
MARKERS = dict(zip(COLOURS, "ovPs^DX*<>h", strict=True))
LINE_STYLES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
FORMATS = ("png", "svg", "pdf")
TIME_LABEL = "time t / a"

_MAX_MATH_LENGTH = 300  # the parser is slow on deep nesting


def look_of(method: str) -> dict[str, Any]:
    """A method's colour and marker. That is hollow with ``+readout``, and a Y with ``+rescale``."""
    plain_method = method.replace("+readout", "").removesuffix("+rescale")
    look = {"color": COLOURS.get(plain_method, "black"), "marker": MARKERS.get(plain_method, ".")}
    if method.endswith("+rescale"):
        look |= {"marker": "1", "linestyle": "--"}
    return look | {"markerfacecolor": "white"} if "+readout" in method else look


def plain(text: str) -> str:
    """A user's text, to draw: valid math between dollar signs renders, and the rest is text."""
    lines = text.split("\n")
    return "\n".join(line if _is_math(line) else line.replace("$", r"\$") for line in lines)


def _is_math(line: str) -> bool:
    if not is_math_text(line) or len(line) > _MAX_MATH_LENGTH:
        return False
    try:
        MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True


def axis_label(observable: str) -> str:
    return plain(observables.axis_label(observable))


def tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def render(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    Plot.savefig(figure, buffer, format=file_format, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write PNG, SVG or PDF, by the file's ending."""
    if (file_format := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"a plot's name must end in .png, .svg or .pdf, which {path} does not")
    write_atomically(path, render(figure, file_format))
