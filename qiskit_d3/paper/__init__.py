"""The paper's figures and statements, computed and written."""

from collections.abc import Callable
from pathlib import Path

from qiskit_d3.errors import unknown, whole_number
from qiskit_d3.paper.data import compute
from qiskit_d3.paper.figures import FIGURES, draw_panels, panels_to_csv
from qiskit_d3.paper.statements import STATEMENTS, Statement
from qiskit_d3.records.folder import claim
from qiskit_d3.results.tables import Table, to_csv
from qiskit_d3.results.views.style import save_figure
from qiskit_d3.storage.saving import write_atomically

_LEGEND = (
    "source: the paper's figure and panel, section or appendix.",
    "threshold: what must hold for the verdict 'agrees'.",
    "A value with ± is sampled, and that is its standard error. All others are exact.",
)


def reproduce(
    folder: Path, only: str | None, workers: int | None, progress: Callable[[float], None]
) -> tuple[Table, list[str]]:
    """Write every part, or `only` one. Returns the statements' table and the files' names."""
    parts = list(STATEMENTS) if only is None else [only.strip().lower().replace("_", "-")]
    if parts[0] not in STATEMENTS:
        raise unknown("figure", parts[0], STATEMENTS)
    if workers is not None:
        workers = whole_number("workers", workers, 1)
    figures = {name: FIGURES[name] for name in parts if name in FIGURES}
    with claim(folder):
        jobs = [job for figure in figures.values() for job in figure.jobs]
        data = compute(jobs, workers, progress)
        for name, figure in figures.items():
            panels = figure.panels(data)
            save_figure(draw_panels(panels), folder / f"{name}.png")
            write_atomically(folder / f"{name}.csv", panels_to_csv(panels))
        rows = [row for part in parts for row in STATEMENTS[part](data)]
        listing = "statements.csv" if only is None else f"{parts[0]}-statements.csv"
        write_atomically(folder / listing, to_csv([row._asdict() for row in rows]))
    table = Table("arXiv:2412.07844, recomputed", [*Statement._fields], [*map(list, rows)], _LEGEND)
    return table, [*(f"{name}.{ending}" for name in figures for ending in ("png", "csv")), listing]
