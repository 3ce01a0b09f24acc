"""One look for all figures. Colours are Okabe and Ito's, which colour-blind readers tell apart."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_d3.errors import InputError
from qiskit_d3.saving import write_atomically

COLOURS = {
    "ideal": "#555555",
    "noisy": "#009E73",
    "leakage": "#E69F00",
    "dps": "#D55E00",
    "psv": "#0072B2",
    "dps+psv": "#CC79A7",
    "psv+zne": "#56B4E9",
}
MARKERS = dict(zip(COLOURS, "ovPs^DX", strict=True))
LINE_STYLES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
FORMATS = ("png", "svg", "pdf")
TIME_LABEL = "time t / a"

_AXIS_LABELS = {
    "plaquette": "plaquette {0}, ⟨Re Tr U⟩",
    "magnetic_energy": "magnetic energy",
    "electric_energy": "electric energy",
    "gauge_violation": "gauge violation, g = {0} at vertex {1}",
    "occupation": "occupation of site {0}",
}


def plain(text: str) -> str:
    """A user's text, with no dollar sign left to start a formula."""
    return text.replace("$", r"\$")


def axis_label(observable: str) -> str:
    kind, *indices = observable.split(":")
    return plain(_AXIS_LABELS[kind].format(*indices, 0, 0) if kind in _AXIS_LABELS else observable)


def tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def render(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write PNG, SVG or PDF, by the file's ending."""
    if (file_format := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"a plot's name must end in .png, .svg or .pdf, which {path} does not")
    write_atomically(path, render(figure, file_format))


class Plot(Figure):
    """A figure that a notebook shows by itself, with no need for pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")
