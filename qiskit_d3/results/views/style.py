"""One look for all figures. Colours are Okabe and Ito's, which colour-blind readers tell apart."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Patch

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

Column = Sequence[float | None]

_MAX_MARKERS = 33
#: How dark each is.
_BANDS = {"error bar": 0.3, "total error": 0.11}
_LEAST_LINEAR_ACCEPTANCE = 0.02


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


def draw_curve(
    axes: Axes,
    x: Sequence[float],
    mean: Column,
    stderr: Column,
    method: str,
    total: Column | None = None,
    **look: Any,
) -> None:
    """A line in the method's colour, in a band of its error bar, and a paler one of its `total`.

    A missing value leaves a gap.
    """
    centre = np.array(mean, dtype=float)
    look = look_of(method) | ({"marker": None} if len(centre) > _MAX_MARKERS else {}) | look
    axes.plot(x, centre, markersize=4, linewidth=1.4, **look)
    for errors, (name, alpha) in zip((stderr, total), _BANDS.items(), strict=True):
        width = np.array(errors or (), dtype=float)
        if (width > 0).any():
            band: dict[str, Any] = {"color": look["color"], "alpha": alpha, "gid": name}
            axes.fill_between(x, centre - width, centre + width, lw=0, **band)
            if len(centre) == 1:  # a band has no width
                axes.vlines(x, centre - width, centre + width, lw=6, **band)


def legend_entries(panels: Iterable[Axes]) -> tuple[list[Any], list[str]]:
    """The handles and labels of all their curves, and then those of the bands."""
    entries, bands = dict[str, Any](), set[str | None]()
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        known = {label.replace(" (raw)", "") for label in entries}  # an acceptance is not raw
        entries |= {
            own: handle for own, handle in zip(labels, handles, strict=True) if own not in known
        }
        bands.update(collection.get_gid() for collection in axes.collections)
    for name, alpha in _BANDS.items():
        if name in bands:
            entries[name] = Patch(color="black", alpha=alpha, lw=0)
    return list(entries.values()), list(entries)


def scale_for_acceptance(axes: Axes) -> None:
    """From 0 to 1, or logarithmic if the lines come close to 0."""
    values = np.concatenate([[], *(line.get_ydata() for line in axes.get_lines())]).astype(float)
    if 0 < np.nanmin(values, initial=1) < _LEAST_LINEAR_ACCEPTANCE:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.05)


def legend_of(panels: list[Axes], beside: Axes) -> None:
    """One legend for all `panels`, to the right of `beside`."""
    beside.legend(*legend_entries(panels), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
