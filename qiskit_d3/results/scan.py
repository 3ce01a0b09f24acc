"""The results of a scan, as one table and one plot."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from qiskit_d3.errors import InputError, describe, finite_number, unknown
from qiskit_d3.methods import IDEAL
from qiskit_d3.results.data import with_error
from qiskit_d3.results.files import read_stored, save_by_ending
from qiskit_d3.results.result import Result
from qiskit_d3.results.rows import rows_of, settings_row, with_settings
from qiskit_d3.results.tables import Row, Table, explained_once, to_csv, to_frame, typeset
from qiskit_d3.results.views.scan_axis import Points, total_errors
from qiskit_d3.results.views.summary import label_of, legend_of_errors, resolved_ratio
from qiskit_d3.storage.migrations import versions
from qiskit_d3.tallies.estimates import Estimate

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
SCAN_FILE = "scan.json"


def _weights_at_zero(places: np.ndarray) -> np.ndarray:
    """The polynomial through some values at `places` is, at 0, their sum with these weights."""
    return np.linalg.inv(np.vander(places / places[0], increasing=True))[0]


def point_in_words(varied: Sequence[str], settings: dict[str, Any]) -> dict[str, str]:
    return {key: str(settings_row(settings)[key]) for key in varied}


def notes_of_points(
    varied: Sequence[str], points: Sequence[tuple[dict[str, Any], list[str]]]
) -> list[str]:
    """From each point's settings and notes. A note that all share comes first, and once."""
    (_, first), *others = points
    shared = [note for note in first if all(note in own for _, own in others)]
    return shared + [
        f"at {', '.join(point_in_words(varied, settings).values())}: {note}"
        for settings, notes in points
        for note in notes
        if note not in shared
    ]


class Scan(BaseModel):
    """What `scan` returns, and ``scan.json`` holds.

    Attributes:
        format: The version of the file format.
        versions: That of qiskit-d3 which wrote the file.
        varied: The settings that were varied.
        results: One for each combination of their values; the last setting changes fastest.
    """

    model_config = ConfigDict(extra="allow")

    format: int = FORMAT
    versions: dict[str, str] = Field(default_factory=versions)
    varied: list[str] = Field(min_length=1)
    results: list[Result] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in self.varied:
            if any(key not in result.experiment for result in self.results):
                raise ValueError(f"a result has no setting {key}")
        return self

    def steps_at(self, time: float | None = None) -> list[int]:
        """For each result, the place in its `time` at which the points are compared.

        Args:
            time: The default is each point's last; in a scan of ``dt``, the latest that all share.

        Raises:
            InputError: If some point has no step at `time`.
        """
        if time is not None:
            if (steps := self._steps_at(finite_number("time", time))) is None:
                raise InputError(f"not every point of the scan has a step at the time {time}")
            return steps
        shared = filter(None, reversed(self.results[0].time)) if "dt" in self.varied else ()
        last = [len(result.time) - 1 for result in self.results]
        return next(filter(None, map(self._steps_at, shared)), last)

    def _steps_at(self, time: float) -> list[int] | None:
        steps = []
        for result in self.results:
            near = (n for n, t in enumerate(result.time) if math.isclose(t, time, rel_tol=1e-6))
            if (step := next(near, None)) is None:
                return None
            steps.append(step)
        return steps

    def continuum_limit(self, method: str, observable: str | None = None) -> Estimate:
        """The value at dt = 0 and the latest time that all points share.

        It is from a parabola in ``dt**order`` through the three shortest steps, or a line if there
        are only two.

        Returns:
            The `mean` and its `stderr`, for independent points. The `extrapolation_error` is how
            far it moves without the longest of those steps.

        Raises:
            InputError: Unless the scan is of Trotter steps over ``dt``, alone or with ``steps``,
                and has a value at one time for two or more of them. Also if the points differ in
                more than that: in the duration of a ramp, or in the noise that `method` meets.
        """
        first, steps = self.results[0], self.steps_at()
        if "dt" not in self.varied or {*self.varied} - {"dt", "steps"} or first.fit:
            raise InputError(
                "a continuum limit takes a scan of dt, or of dt and steps, with no fit"
            )
        self._require_one_protocol(method)
        found = {}
        for result, step in zip(self.results, steps, strict=True):
            if not math.isclose(result.time[step], first.time[steps[0]], rel_tol=1e-6):
                raise InputError("the points share no time; vary steps together with dt")
            _, mean, stderr = result.to_numpy(method, observable)
            found[result.experiment["dt"] ** result.experiment.get("order", 1)] = (
                mean[step],
                stderr[step],
            )
        sizes, values, errors = np.array([(size, *found[size]) for size in sorted(found)[:3]]).T
        if len(found) < 2 or np.isnan(values).any():
            raise InputError(f"a continuum limit takes a value of {method} at two or more dt")
        weights, nearer = _weights_at_zero(sizes), _weights_at_zero(sizes[:-1]) @ values[:-1]
        limit, error = float(weights @ values), math.hypot(*weights * errors)
        return Estimate(limit, error, math.nan, math.nan, extrapolation_error=abs(limit - nearer))

    def _require_one_protocol(self, method: str) -> None:
        """The points must be the same evolution, in finer and finer steps."""
        settings = [result.experiment for result in self.results]
        durations = [each["dt"] * each["steps"] for each in settings]
        if settings[0].get("ramp") and not np.allclose(durations, durations[0]):
            raise InputError("these ramps differ in their duration; vary steps together with dt")
        if method != IDEAL and settings[0]["noise"] != "none":
            raise InputError(
                f"more steps meet more noise, so {method} has no continuum limit; {IDEAL} has"
            )
        if len({each.get("order", 1) for each in settings}) > 1:
            raise InputError("a continuum limit takes steps of one order")

    def tables(self, observable: str | None = None) -> list[Table]:
        """For `observable`, or else for each, every point's values at the time of `steps_at`.

        A scan of the noise also gets each method's total error at equal shots, and the best one.
        """
        names = [*dict.fromkeys(name for result in self.results for name in result.observables)]
        if observable is not None and observable not in names:
            raise unknown("observable", observable, names)
        views = [self._table, *([self._total_errors] if self._points().varies_the_noise else [])]
        wanted = [observable] if observable else names
        return explained_once(view(name) for name in wanted for view in views)

    def _points(self, time: float | None = None) -> Points:
        return Points(self.varied, self.results, self.steps_at(time))

    def _total_errors(self, observable: str) -> Table:
        rows = []
        for result in self.results:
            if errors := total_errors(result, observable):
                cells = {method: f"{error:.2g}" for method, error in errors.items()}
                best = min(errors, key=errors.__getitem__)
                rows.append(point_in_words(self.varied, result.experiment) | {"best": best} | cells)
        points = self._points()
        legend = [f"{words}." for _, words in points.changes_of_the_best(observable)]
        if observable in self.results[0].exact:
            legend.append("These take each method's true bias, as the ideal curve is known.")
        return Table.of(f"{observable}: {points.title_of_total_errors}", rows, legend)

    def table(self, format: str = "markdown", observable: str | None = None) -> str:
        """Those `tables` in ``markdown`` or ``latex``. As ``csv`` it has every time.

        Raises:
            InputError: If the format or the observable is unknown.
        """
        tables = self.tables(observable)
        if format == "csv":
            return to_csv(self._rows(observable))
        return typeset(tables, format)

    def _table(self, observable: str) -> Table:
        rows = []
        for result, step in zip(self.results, self.steps_at(), strict=True):
            if observable not in result.observables:
                continue
            row = point_in_words(self.varied, result.experiment)
            if any(each.time != [0] for each in self.results):
                row["t"] = f"{result.time[step]:g}"
            if observable in result.exact and "ideal" not in result.series:
                row["ideal"] = with_error(result.exact[observable][step], 0)
            found = [own for own in rows_of(result, observable) if own["time"] == result.time[step]]
            for own in found:
                row[label_of(result, own["method"], observable)] = own["rounded"] or "null"
            for own in found:
                if own["efficacy"] is not None:
                    efficacy = resolved_ratio(own["efficacy"], own["efficacy_stderr"], 4)
                    row[f"{own['method']} efficacy"] = efficacy
            rows.append(row)
        curves = [c for r in self.results for own in r.series.values() for c in own.values()]
        limits, legend = {}, legend_of_errors((name for row in rows for name in row), curves)
        for method in self.results[0].series:
            with suppress(InputError):  # it is no scan of dt
                limit = self.continuum_limit(method, observable)
                limits[method] = (
                    f"{with_error(limit.mean, limit.stderr)} ±{limit.extrapolation_error:.2g}"
                )
        if limits:
            rows.append({"dt": "0", "t": rows[0]["t"], **limits})
            legend.append(
                "dt 0: from up to three shortest steps, ± the change without the longest."
            )
        return Table.of(observable, rows, legend)

    @property
    def notes(self) -> list[str]:
        """Those of the results. One that all points share is given once."""
        return notes_of_points(
            self.varied, [(each.experiment, each.notes) for each in self.results]
        )

    def _rows(self, observable: str | None = None) -> list[Row]:
        first = dict.fromkeys(self.varied)
        return [first | row for result in self.results for row in with_settings(result, observable)]

    def to_frame(self) -> "pandas.DataFrame":
        """The rows of each `Result.to_frame`, with the varied settings as the first columns."""
        return to_frame(self._rows())

    def to_csv(self) -> str:
        """The table of `to_frame`. A missing value is an empty cell."""
        return to_csv(self._rows())

    def to_json(self) -> str:
        """The text of ``scan.json``."""
        content = self.model_dump(mode="json", exclude={"results"})
        content["results"] = [result.stored() for result in self.results]
        return json.dumps(content, allow_nan=False) + "\n"

    def plot(
        self,
        quantity: str | None = None,
        *,
        observable: str | None = None,
        time: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot against the first varied setting, and below that each method against time.

        Args:
            quantity: ``mean``, ``total_error``, ``efficacy`` or ``acceptance``. The default is each
                that the results have, the second only over the noise; on `ax`, the mean.
            observable: The default is the first.
            time: When to compare the points, as in `steps_at`.
            ax: Matplotlib axes, which get the plot against the setting alone.

        Returns:
            The figure.

        Raises:
            InputError: If the results do not have the quantity, the observable or the time.
        """
        from qiskit_d3.results.views.scan_picture import plot_scan

        return plot_scan(self._points(time), quantity, observable, ax)

    def save(self, path: str | PathLike) -> None:
        """Write JSON, the table or the plot, by the ending, as `Result.save` does."""
        save_by_ending(self, "scan", path)

    @classmethod
    def load(cls, path: str | PathLike) -> "Scan":
        """Read a stored scan.

        Args:
            path: A JSON file, or the folder of a scan.

        Raises:
            InputError: If it is damaged, no scan, or of a newer format.
        """
        file, content = read_stored(path, "scan", SCAN_FILE, FORMAT)
        try:
            return cls.model_validate({"versions": {}} | content)
        except ValidationError as error:
            raise InputError(f"{file} is damaged, or no scan: {describe(error)}") from None

    def _repr_png_(self) -> bytes:
        from qiskit_d3.results.views.style import render

        return render(self.plot(), "png")
