"""What a result holds."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    FiniteFloat,
    PrivateAttr,
    model_validator,
)

from qiskit_d3.errors import InputError, finite_number, shown, unknown, whole_number
from qiskit_d3.experiment.values import name_list
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.results.raw import RAW_FILE, CircuitShots, RawShots, circuit_name
from qiskit_d3.tallies.sums import Key
from qiskit_d3.theory.layers import Fit

FORMAT = 1
ACCEPTANCE = "acceptance"
RESULT_FILE = "result.json"

Values = list[FiniteFloat | None]
#: Noiseless values, by observable and time point.
Curves = dict[str, list[float]]


class Arrays(NamedTuple):
    """A curve as NumPy arrays, with NaN for a value that the data cannot give."""

    time: np.ndarray
    mean: np.ndarray
    stderr: np.ndarray


class Series(BaseModel):
    """Lists with one value per time point. None marks a value that the data cannot give.

    All lists but the first two are absent where they do not apply.

    Attributes:
        mean: The estimate.
        stderr: One sigma of sampling error.
        shot_variance: The squared error bar times the number of shots, on a device with this noise.
        device_shots: For trajectories, the shots that a device would need for the same error bar.
        shots: The shots planned for each time point, over all of the method's circuits.
        expected_stderr: With no sampling, the error bar that `shots` would give on a device.
        total_error: For a mitigated value, its expected distance from the theory in continuous
            time: the root sum of squares of `error_bars` and of `systematic_error`.
        method_error: An estimate of the bias that the method leaves.
        extrapolation_error: The same, for ZNE.
        readout_error: With no ``+readout``, the size of the bias that the stated readout errors
            leave, to first order.
        truncation_error: For matrix product states, an estimate of the error from the limited bond
            dimension.
        step_error: For Trotter steps, the distance of the noiseless circuits from continuous time.
            On a lattice too large to solve, it is estimated from small ones.
        fit_error: The same, for fitted layers.
        plateau: For an exponential extrapolation, the value that it decays to. None where it is a
            line after all.
    """

    mean: Values
    stderr: Values
    shot_variance: Values | None = None
    device_shots: list[int | None] | None = None
    shots: list[int | None] | None = None
    expected_stderr: Values | None = None
    total_error: Values | None = None
    method_error: Values | None = None
    extrapolation_error: Values | None = None
    readout_error: Values | None = None
    truncation_error: Values | None = None
    step_error: Values | None = None
    fit_error: Values | None = None
    plateau: Values | None = None

    @classmethod
    def exact(cls, values: Sequence[float]) -> "Series":
        """A curve with no error."""
        return cls(mean=list(values), stderr=[0.0] * len(values))

    @property
    def rounded(self) -> list[str]:
        """Each value as every table shows it."""
        return list(map(with_error, self.mean, self.error_bars, self.systematic_error))

    @property
    def error_bars(self) -> Values:
        """`stderr`, joined with any that a device would have with the planned shots."""
        return _joined(self.stderr, self.expected_stderr)

    @property
    def systematic_error(self) -> Values:
        """All of `total_error` but the error bar. A raw value has none."""
        if self.method_error is None:
            return [None] * len(self.mean)
        steps = self.step_error or self.fit_error
        return _joined(self.method_error, self.readout_error, self.truncation_error, steps)

    def updated(self, **columns: Values | None) -> "Series":
        """With these `columns`, and the total error that follows from all."""
        series = self.model_copy(update=columns)
        if series.method_error is not None:
            series.total_error = _joined(series.systematic_error, series.error_bars)
        return series


def _joined(first: Values, *others: Values | None) -> Values:
    """Root sums of squares, wherever the `first` has a value."""
    columns = zip(first, *filter(None, others), strict=True)
    return [None if own is None else math.hypot(own, *filter(None, rest)) for own, *rest in columns]


class Line(BaseModel):
    """For each observable, its `values` at every `time`."""

    time: list[FiniteFloat]
    values: dict[str, list[FiniteFloat]]


class CalibrationRecord(BaseModel):
    """Which calibration of a `device` was simulated: its `date`, and a `digest` of its numbers."""

    device: str
    date: str | None
    digest: str


class ResultData(BaseModel):
    """The values of a `Result`, which its tables and pictures are made from."""

    model_config = ConfigDict(extra="allow")

    format: int = FORMAT
    experiment: dict[str, Any]
    versions: dict[str, str]
    time: list[FiniteFloat]
    series: dict[str, dict[str, Series]]
    scales: dict[str, dict[str, dict[str, Series]]] = {}
    exact: dict[str, list[FiniteFloat]] = {}
    continuous: dict[str, list[FiniteFloat]] = {}
    continuous_line: Line | None = None
    fit: Fit | None = None
    faults: StatedFaults | None = None
    calibration: CalibrationRecord | None = None
    notes: list[str] = []

    _raw: RawShots | None = PrivateAttr(None)

    @classmethod
    def _with_shots(cls, raw: RawShots | None, /, **fields: Any) -> Self:
        result = cls(**fields)
        result._raw = raw
        return result

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        columns: list[tuple[str, list]] = [(f"exact.{k}", v) for k, v in self.exact.items()]
        columns += [(f"continuous.{k}", v) for k, v in self.continuous.items()]
        for method, curves in self.series.items():
            for name, series in curves.items():
                columns += [(f"{method}.{name}.{k}", v) for k, v in series if v is not None]
        for method, by_name in self.scales.items():
            at_scales = (series for by_scale in by_name.values() for series in by_scale.values())
            columns += [(f"scales.{method}", v) for s in at_scales for v in (s.mean, s.stderr)]
        for name, column in columns:
            if len(column) != len(self.time):
                raise ValueError(f"{name} has {len(column)} values for {len(self.time)} times")
        line = self.continuous_line
        if line and any(len(values) != len(line.time) for values in line.values.values()):
            raise ValueError("continuous_line has other numbers of values than of times")
        if len(self.steps) != len(self.time):
            raise ValueError(f"it has {len(self.steps)} time_points for {len(self.time)} times")
        if not self.time or not self.observables:
            raise ValueError("it holds no values")
        return self

    @property
    def steps(self) -> list[int]:
        """The step number of each time point."""
        named = self.experiment.get("time_points")
        return named if isinstance(named, list) else list(range(len(self.time)))

    @property
    def observables(self) -> list[str]:
        """The names of what was measured."""
        names = (name for curves in self.series.values() for name in curves)
        return [name for name in dict.fromkeys(names) if name != ACCEPTANCE]

    def curve(self, method: str, observable: str | None = None) -> Series:
        """One series.

        Args:
            method: One of the experiment's methods.
            observable: One of its observables, or ``acceptance``. The default is the first.

        Raises:
            InputError: If the result has no such series.
        """
        observable = self.observables[0] if observable in (None, "") else observable
        if not isinstance(method, str) or not isinstance(observable, str):
            wrong = observable if isinstance(method, str) else method
            raise InputError(f"methods and observables are given by name, not {shown(wrong)}")
        if observable not in self.series.get(method, {}):
            raise InputError(
                f"the result has no {observable} for {method}; it has the methods "
                f"{', '.join(self.series)} and the observables {', '.join(self.observables)}"
            )
        return self.series[method][observable]

    def to_numpy(self, method: str, observable: str | None = None) -> Arrays:
        """The arrays ``(time, mean, stderr)`` of a `curve`, with NaN for None."""
        series = self.curve(method, observable)
        columns = (self.time, series.mean, series.stderr)
        return Arrays(*(np.array(column, dtype=float) for column in columns))

    def raw_shots(
        self,
        method: str,
        step: int,
        observable: str | None = None,
        *,
        setting: int = 0,
        noise_scale: float = 1,
    ) -> CircuitShots:
        """The single shots and syndromes of one circuit.

        Args:
            method: One of the experiment's methods.
            step: The number of the time point.
            observable: The default is the first.
            setting: The number of the measurement setting, where the method has several.
            noise_scale: For extrapolation, which amplified circuit.

        Raises:
            InputError: If the shots were not kept, or the run has no such circuit.
        """
        self.curve(method, observable)
        if self._raw is None:
            raise InputError(
                f"the result has no single shots: run it with keep_shots on the engine aer, and "
                f"keep {RAW_FILE} beside {RESULT_FILE}"
            )
        scale = finite_number("noise_scale", noise_scale)
        key = Key(
            method,
            observable or self.observables[0],
            "shots",
            scale,
            whole_number("setting", setting),
        )
        return self._raw.of_circuit(circuit_name(key, whole_number("step", step)))

    def sampling_overhead(self, method: str, observable: str | None = None) -> Values:
        """How many times more shots than ``noisy`` the method needs for one error bar.

        Returns:
            For each time point, the ratio of the two `Series.shot_variance`.

        Raises:
            InputError: If the result lacks either method, or its engine takes no shots.
        """
        own, bare = (self._shot_variance(name, observable) for name in (method, "noisy"))
        return [a / b if a is not None and b else None for a, b in zip(own, bare, strict=True)]

    def shots_needed(
        self, method: str, precision: float, observable: str | None = None
    ) -> list[int | None]:
        """The device shots that give an error bar of `precision`.

        Returns:
            For each time point, ``shot_variance / precision²``, rounded up.

        Raises:
            InputError: If `precision` is below 1e-12, or the engine takes no shots.
        """
        precision = check_precision(precision)
        variances = self._shot_variance(method, observable)
        return [None if v is None else math.ceil(v / precision / precision) for v in variances]

    def _shot_variance(self, method: str, observable: str | None) -> Values:
        variances = self.curve(method, observable).shot_variance
        if variances is None:
            raise InputError("the qudit engines take no shots; use an Aer engine")
        return variances

    def stored(self) -> dict[str, Any]:
        """The content of ``result.json``, as plain values."""
        unused = {
            key
            for key in ("fit", "scales", "calibration", "continuous_line")
            if not getattr(self, key)
        }
        unused |= {"faults"} if self.faults is None else set()
        content = self.model_dump(mode="json", exclude=unused)
        by_scale = (own for each in content.get("scales", {}).values() for own in each.values())
        for curves in (*content["series"].values(), *by_scale):
            for name, series in curves.items():
                curves[name] = {key: value for key, value in series.items() if value is not None}
        return content

    def to_json(self) -> str:
        """The text of ``result.json``."""
        return json.dumps(self.stored(), indent=1, allow_nan=False) + "\n"


def with_error(mean: float | None, stderr: float | None, rest: float | None = None) -> str:
    """A value, its error bar and any `rest`, in units of the last digits: ``0.224(31)(12)``."""
    if mean is None or stderr is None:
        return "null"
    if (largest := max(stderr, rest or 0)) <= 0:
        return f"{mean:z.4f}" if mean == 0 or not 1e-12 < abs(mean) < 1e-3 else f"{mean:.2e}"
    decimals = min(max(1 - math.floor(math.log10(largest)), 0), 6)
    # An error that is not 0 never reads as 0.
    errors = (stderr,) if rest is None else (stderr, rest)
    brackets = (f"({max(round(error * 10**decimals), error > 0):d})" for error in errors)
    return f"{mean:z.{decimals}f}{''.join(brackets)}"


R = TypeVar("R", bound=ResultData)


def with_methods(results: Sequence[R], methods: str | Iterable[str] | None) -> list[R]:
    """Copies that hold only these `methods`, if any are named."""
    if methods is None:
        return list(results)
    known, wanted = [name for result in results for name in result.series], name_list(methods)
    for name in wanted:
        if name not in known:
            raise unknown("method", name, dict.fromkeys(known))
    return [
        result.model_copy(
            update={"series": {m: c for m, c in result.series.items() if m in wanted}}
        )
        for result in results
    ]


def check_precision(precision: float) -> float:
    """Refuse an error bar for which no number of shots can be given."""
    if (precision := finite_number("precision", precision)) < 1e-12:
        raise InputError(f"precision must be finite and at least 1e-12, not {precision!r}")
    return precision
