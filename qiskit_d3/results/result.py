"""The result of a run, and its files."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, FiniteFloat, ValidationError, model_validator

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.experiment import describe
from qiskit_d3.experiment.reading import read_text
from qiskit_d3.saving import write_atomically

FORMAT = 1
ACCEPTANCE = "acceptance"
RESULT_FILE = "result.json"
MAX_FILE_BYTES = 256 << 20

Values = list[FiniteFloat | None]


class Series(BaseModel):
    """One value per time point. None marks a value that the data cannot give."""

    mean: Values
    stderr: Values
    #: The squared error bar times the number of shots, on a device with this noise.
    shot_variance: Values | None = None
    #: For trajectories: the shots that a device would need for the same error bar.
    device_shots: list[int | None] | None = None
    #: The shots planned for each time point, over all of the method's circuits.
    shots: list[int | None] | None = None
    #: With no sampling: the error bar that `shots` would give on a device.
    expected_stderr: Values | None = None
    #: An estimate of the bias that the form of the extrapolation leaves; `stderr` omits it.
    extrapolation_error: Values | None = None
    #: For matrix product states: an estimate of the error from the limited bond dimension.
    truncation_error: Values | None = None


class Result(BaseModel):
    """``series[method][observable]``, with `acceptance` beside the observables.

    `exact` holds the noiseless Trotter curves from the qudit path, and `continuous` those with no
    Trotter error; each is empty where the lattice is too large.
    `notes` say why a value is None, and name any approximation.
    """

    model_config = ConfigDict(extra="allow")

    format: int = FORMAT
    experiment: dict[str, Any]
    versions: dict[str, str]
    time: list[FiniteFloat]
    series: dict[str, dict[str, Series]]
    exact: dict[str, list[FiniteFloat]] = {}
    continuous: dict[str, list[FiniteFloat]] = {}
    notes: list[str] = []

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        columns: list[tuple[str, list]] = [(f"exact.{k}", v) for k, v in self.exact.items()]
        columns += [(f"continuous.{k}", v) for k, v in self.continuous.items()]
        for method, curves in self.series.items():
            for name, series in curves.items():
                columns += [(f"{method}.{name}.{k}", v) for k, v in series if v is not None]
        for name, column in columns:
            if len(column) != len(self.time):
                raise ValueError(f"{name} has {len(column)} values for {len(self.time)} times")
        if not self.time or not self.observables:
            raise ValueError("it holds no values")
        return self

    @property
    def observables(self) -> list[str]:
        names = (name for curves in self.series.values() for name in curves)
        return [name for name in dict.fromkeys(names) if name != ACCEPTANCE]

    def curve(self, method: str, observable: str | None = None) -> Series:
        """One series, by default of the first observable."""
        observable = observable or self.observables[0]
        if observable not in self.series.get(method, {}):
            raise InputError(
                f"the result has no {observable} for {method}; it has the methods "
                f"{', '.join(self.series)} and the observables {', '.join(self.observables)}"
            )
        return self.series[method][observable]

    def sampling_overhead(self, method: str, observable: str | None = None) -> Values:
        """How many times more shots than `noisy` the method needs for one error bar."""
        own, bare = (self._shot_variance(name, observable) for name in (method, "noisy"))
        return [a / b if a is not None and b else None for a, b in zip(own, bare, strict=True)]

    def shots_needed(
        self, method: str, precision: float, observable: str | None = None
    ) -> list[int | None]:
        """The device shots per time point that give an error bar of `precision`."""
        check_precision(precision)
        variances = self._shot_variance(method, observable)
        return [None if v is None else math.ceil(v / precision**2) for v in variances]

    def _shot_variance(self, method: str, observable: str | None) -> Values:
        variances = self.curve(method, observable).shot_variance
        if variances is None:
            raise InputError("the qudit engines take no shots; use an Aer engine")
        return variances

    def to_json(self) -> str:
        content = self.model_dump(mode="json")
        for curves in content["series"].values():
            for name, series in curves.items():
                curves[name] = {key: value for key, value in series.items() if value is not None}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        """One row per method, quantity and time point; a missing value is an empty cell."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["method", "observable", "step", "time", "mean", "stderr"])
        for method, curves in self.series.items():
            for name, series in curves.items():
                for step, row in enumerate(zip(self.time, series.mean, series.stderr, strict=True)):
                    writer.writerow([_as_text_cell(method), _as_text_cell(name), step, *row])
        return text.getvalue()

    def save(self, path: str | Path) -> None:
        """Write the result as JSON, atomically."""
        write_atomically(Path(path), self.to_json())

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        """Read a result file, or the one in a run's folder."""
        path = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
        text = read_text(path, MAX_FILE_BYTES)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is damaged, or no result file: {error}") from None
        stored_format = content.get("format") if isinstance(content, dict) else None
        if not isinstance(stored_format, int) or stored_format < 1:
            raise InputError(f"{path} is no qiskit-d3 result: it names no format")
        if stored_format > FORMAT:
            raise InputError(
                f"{path} has format {stored_format}, and this qiskit-d3 reads up to {FORMAT}. "
                "Upgrade qiskit-d3 to open it."
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {describe(error)}") from None

    def _repr_html_(self) -> str:
        from qiskit_d3.results.notebook import to_html

        return to_html(self)


def check_precision(precision: float) -> None:
    """Refuse an error bar for which no number of shots can be given."""
    if not 1e-12 <= precision < math.inf:
        raise InputError(f"precision must be finite and at least 1e-12, not {precision!r}")


def _as_text_cell(name: str) -> str:
    """Names in a loaded file are anyone's text, which a spreadsheet must not run as a formula."""
    return f"'{name}" if name[:1] in tuple("=+-@\t\r") else name
