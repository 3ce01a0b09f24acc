"""The result of a run, with its files, tables and pictures."""

from os import PathLike
from typing import TYPE_CHECKING

from pydantic import ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.results.data import FORMAT, RESULT_FILE, ResultData
from qiskit_d3.results.files import read_stored, save_by_ending
from qiskit_d3.results.raw import RAW_FILE, RawShots
from qiskit_d3.results.rows import csv_of, with_settings
from qiskit_d3.results.tables import to_csv, to_frame, typeset
from qiskit_d3.results.views.standings import (
    plot_standings,
    rows_of_standings,
    standings,
    table_of,
)
from qiskit_d3.storage.saving import as_path

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(ResultData):
    """What `run` returns, and ``result.json`` holds.

    Attributes:
        format: The version of the file format.
        experiment: The settings, with the seed that was used.
        versions: Those of the packages that made it.
        time: The time points.
        series: ``series[method][observable]``, with ``acceptance`` beside the observables.
        scales: For extrapolation, ``scales[method][observable][scale]``: the values that it is of.
        exact: For each observable, the noiseless circuits' curve. Empty for too large a lattice.
        continuous: Likewise, in continuous time.
        continuous_line: That between the time points too, as ``time`` and ``values``, to draw it.
        fit: For fitted layers, each time point's angles and infidelity.
        faults: Those stated for the ``start`` and for one ``layer``, for `Series.method_error`.
        calibration: Under a device's noise, its ``device``, ``date`` and ``digest``.
        notes: Why a value is None, and any approximation.
    """

    def to_frame(self) -> "pandas.DataFrame":
        """One row per method, observable and time point.

        Returns:
            The settings, and ``method``, ``observable``, ``step``, ``time``, ``mean``, ``stderr``,
            ``exact``, ``continuous``, ``efficacy`` and ``efficacy_stderr``. Further columns of
            `Series` follow where they exist, its `shots` as ``planned_shots``. None is NaN.

        Raises:
            InputError: If pandas is not installed.
        """
        return to_frame(with_settings(self))

    def to_csv(self) -> str:
        """One row per method, quantity and time point; a missing value is an empty cell.

        After the error bar come the value as tables show it, the single errors, and the total one.
        """
        return csv_of(self)

    def plot(self, observable: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The same as the function `plot` on this result."""
        from qiskit_d3.results.views.pictures import plot

        return plot(self, observable=observable, ax=ax)

    def plot_extrapolation(self, observable: str | None = None) -> "Figure":
        """For each time point, the values at each noise scale, and their line to the scale 0.

        Raises:
            InputError: If the result has no such values.
        """
        from qiskit_d3.results.views.pictures import plot_extrapolation

        return plot_extrapolation(self, observable)

    def table(
        self,
        format: str = "markdown",
        observable: str | None = None,
        *,
        shots: int | None = None,
        precision: float = 0.05,
        details: bool = False,
    ) -> str:
        """The values, each with its error bar and the rest of its total error.

        Args:
            format: ``markdown``, ``latex`` or ``csv``.
            observable: The default is each, or with `shots` the first.
            shots: With so many for each method, set the methods side by side instead: bias, error
                bar, their root sum of squares, and the shots that bring that down to `precision`.
            precision: See `shots`.
            details: Add the single errors that make up that rest.

        Raises:
            InputError: If the format is unknown, or the result lacks what is asked for.
        """
        from qiskit_d3.results.views import summary

        if shots is not None:
            found = standings(self, shots, precision, observable)
            if format == "csv":
                return to_csv(rows_of_standings(found, precision))
            title = self._title_for(shots, observable)
            return typeset([table_of(found, title, precision)], format)
        self.curve(next(iter(self.series)), observable)
        if format == "csv":
            return csv_of(self, observable)
        return typeset(summary.whole_tables(self, observable, details), format)

    def plot_methods(self, shots: int, observable: str | None = None) -> "Figure":
        """Draw what `table` gives for these `shots`."""
        found = standings(self, shots, 1.0, observable)
        return plot_standings(found, self._title_for(shots, observable))

    def _title_for(self, shots: int, observable: str | None) -> str:
        return f"{observable or self.observables[0]}, with {shots:,} shots in all for each method"

    def save(self, path: str | PathLike) -> None:
        """Write the result, atomically.

        Args:
            path: A ``.csv`` gets the table, and a ``.png``, ``.svg`` or ``.pdf`` the plot. A
                ``.json``, or a name with no known ending, gets all of it.

        Raises:
            InputError: If the ending names another format.
        """
        save_by_ending(self, "result", path)

    @classmethod
    def load(cls, path: str | PathLike) -> "Result":
        """Read a stored result.

        Args:
            path: A JSON file, or the folder of a run.

        Raises:
            InputError: If it is damaged, no result, or of a newer format.
        """
        path = as_path("path", path)
        if (path / "scan.json").exists() and not (path / RESULT_FILE).exists():
            path /= "scan.json"
        file, content = read_stored(path, "result", RESULT_FILE, FORMAT)
        if "varied" in content and "series" not in content:
            raise InputError(f"{file} holds a scan: use Scan.load, or the folder of one point")
        try:
            result = cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{file} is damaged: {describe(error)}") from None
        # Under another name, the file may lie beside the shots of another run.
        raw_file = file.with_name(RAW_FILE)
        if result.experiment.get("keep_shots") and file.name == RESULT_FILE and raw_file.exists():
            return cls._with_shots(RawShots.load(raw_file), **content)
        return result

    def summary(self, details: bool = False) -> str:
        """What ``qiskit-d3 run`` prints, and ``print(result)`` too.

        Args:
            details: Add the single errors, the acceptances, and what each method gains and costs.
        """
        from qiskit_d3.results.views.summary import summary_text

        return summary_text(self, details) + "".join(f"\nnote: {note}" for note in self.notes)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from qiskit_d3.results.views.notebook import to_html

        return to_html(self)
