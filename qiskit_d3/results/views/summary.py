"""A result as tables of text, and those on a terminal."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from qiskit_d3.methods import IDEAL
from qiskit_d3.results import efficacy
from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series, Values
from qiskit_d3.results.data import with_error as with_error
from qiskit_d3.results.tables import Table
from qiskit_d3.theory.group import D3
from qiskit_d3.theory.model import TRANSFER
from qiskit_d3.theory.states import short_name

NOT_RESOLVED = "needs more shots"
_MAX_ROWS = 26
CONTINUOUS = "continuous time"

#: A title leaves these out.
_USUAL = {"group": D3.name, "electric": TRANSFER}


def describe_run(result: ResultData) -> str:
    """The settings that tell a run from most others, in one line."""
    settings = {
        key: f"{value:.6g}" if isinstance(value, float) else str(value)
        for key, value in result.experiment.items()
        if value is not None
    }
    parts = [" ".join(settings[key] for key in ("boundary", "lattice") if key in settings)]
    parts += [settings[key] for key, usual in _USUAL.items() if settings.get(key, usual) != usual]
    if "ramp" in settings:
        settings["coupling"] += (
            " → " + settings["ramp"] if "[" not in settings["ramp"] else " ramped"
        )
    symbols = {"coupling": "1/g²", "dt": "dt", "mass": "m", "hopping": "J"}
    parts += [f"{symbol} = {settings[key]}" for key, symbol in symbols.items() if key in settings]
    if "fitted_layers" in settings:
        parts.append(f"fitted layers ≤ {settings['fitted_layers']}")
    elif settings.get("order", "1") != "1":
        parts.append(f"order {settings['order']}")
    if settings.get("initial", "electric-vacuum") != "electric-vacuum":
        parts.append(f"from {short_name(settings['initial'])}")
    if settings.get("noise", "none") != "none" and settings.get("noise_factor", "1") != "1":
        settings["noise"] += f" × {settings['noise_factor']}"
    if settings.get("twirling", "off") != "off" or settings.get("twirl_waits") == "True":
        parts.append("twirled")
    parts += [f"{key} {settings[key]}" for key in ("noise", "engine") if key in settings]
    return ", ".join(parts)


def tables(result: ResultData, precision: float = 0.01, details: bool = True) -> list[Table]:
    """The curves and their errors; with `details`, also what each method gains and costs.

    A legend is given once, under the first table that needs it.
    """
    found = []
    for name in result.observables:
        found += [_curves(result, name), _other_errors(result, name)]
    if details:
        found += [_curves(result, ACCEPTANCE), _layers(result)]
        for name in result.observables:
            found += [_largest_errors(result, name), _comparison(result, name, precision)]
            found.append(_planned_shots(result, name))
    shown, explained = [], set[str]()
    for table in found:
        if len(table.header) > 1 and table.rows:
            legend = [line for line in table.legend if line not in explained]
            explained.update(legend)
            shown.append(_thinned(table)._replace(legend=legend))
    return shown


def verdicts(result: ResultData) -> list[str]:
    """For each observable under noise: how near each method comes to the noiseless circuits."""
    lines = []
    for name in result.observables:
        series, ideal = _under_noise(result, name), efficacy.ideal_curve(result, name)
        if series and ideal:
            errors = (f"{method} {_largest_error(c, ideal)}" for method, c in series.items())
            lines.append(f"{name}, largest distance from {IDEAL}: {', '.join(errors)}.")
    return lines


def _by_method(result: ResultData, name: str) -> dict[str, Series]:
    return {method: curves[name] for method, curves in result.series.items() if name in curves}


def _under_noise(result: ResultData, name: str) -> dict[str, Series]:
    if result.experiment.get("noise") == "none":
        return {}
    return {method: c for method, c in _by_method(result, name).items() if method != IDEAL}


def _against_time(
    result: ResultData, title: str, columns: Mapping[str, list[str]], legend: Sequence[str] = ()
) -> Table:
    rows = zip((f"{time:g}" for time in result.time), *columns.values(), strict=True)
    return Table(title, ["t", *columns], [*map(list, rows)], legend)


def _thinned(table: Table) -> Table:
    last = len(table.rows) - 1
    if table.header[0] != "t" or (stride := math.ceil(last / (_MAX_ROWS - 1))) <= 1:
        return table
    rows = [table.rows[step] for step in sorted({*range(0, last, stride), last})]
    return table._replace(title=f"{table.title} (one step in {stride})", rows=rows)


def whole_tables(result: ResultData, name: str) -> list[Table]:
    """An observable's curves, and the errors that their error bars leave out, at every time."""
    return [
        each for each in (_curves(result, name), _other_errors(result, name)) if each.header[1:]
    ]


def label_of(method: str, series: Series) -> str:
    return f"{IDEAL} (sampled)" if method == IDEAL and any(series.error_bars) else method


def _curves(result: ResultData, name: str) -> Table:
    columns, legend = {}, []
    if name in result.continuous:
        columns[CONTINUOUS] = [with_error(value, 0) for value in result.continuous[name]]
        legend.append(f"{CONTINUOUS}: no noise and no {_stepping_error(result)}.")
    if name in result.exact:
        columns[IDEAL] = [with_error(value, 0) for value in result.exact[name]]
    for method, curve in _by_method(result, name).items():
        columns[label_of(method, curve)] = curve.rounded
    if any(column.startswith(IDEAL) for column in columns):
        legend.append(
            f"{IDEAL}: the circuits with no noise, so with their {_stepping_error(result)}."
        )
    return _against_time(result, name, columns, legend)


def _stepping_error(result: ResultData) -> str:
    return "fit error" if result.fit else "Trotter error"


def _layers(result: ResultData) -> Table:
    if (fit := result.fit) is None:
        return Table("", [], [])
    columns = {
        "layers": [str(len(point.layers)) for point in fit.points],
        "infidelity": [f"{point.infidelity:.4f}" for point in fit.points],
    }
    legend = ["infidelity: 1 − |⟨exact state|fitted state⟩|²."]
    return _against_time(result, f"fitted layers, on the {fit.lattice} lattice", columns, legend)


def _sizes(errors: Values) -> list[str]:
    return ["null" if error is None else f"±{error:.2g}" for error in errors]


def _other_errors(result: ResultData, name: str) -> Table:
    columns, legend = {}, {}
    for method, curve in _by_method(result, name).items():
        if curve.fit_error:
            columns["fit"] = _sizes(curve.fit_error)
            legend["fit"] = "how far the noiseless layers are from continuous time."
        if curve.extrapolation_error:
            columns[f"{method} extrapolation"] = _sizes(curve.extrapolation_error)
            legend["extrapolation"] = "an estimate of the bias that its form leaves."
        if curve.readout_error:
            columns[f"{method} readout"] = _sizes(curve.readout_error)
            legend["readout"] = "the bias from misread bits, which +readout takes out."
        if curve.truncation_error and any(curve.truncation_error):
            columns[f"{method} truncation"] = _sizes(curve.truncation_error)
            legend["truncation"] = "an estimate of the error from the limited bond dimension."
    lines = [f"{word}: {meaning}" for word, meaning in legend.items()]
    return _against_time(result, f"{name}: errors that the error bars leave out", columns, lines)


def _planned_shots(result: ResultData, name: str) -> Table:
    """Left out where the error bars above are a device's already, with equal shots throughout."""
    columns, title = {}, f"{name}: shots"
    for method, curve in _by_method(result, name).items():
        counts = [f"{shots or 0:,}" for shots in curve.shots or ()]
        if counts and curve.expected_stderr:
            title = f"{name}: the error bars that a device would give, and from how many shots"
            errors = _sizes(curve.expected_stderr)
            columns[method] = [f"{a} from {b}" for a, b in zip(errors, counts, strict=True)]
        elif len(set(counts)) > 1:
            columns[method] = counts
    return _against_time(result, title, columns)


def _largest_errors(result: ResultData, name: str) -> Table:
    """The Trotter error beside the noise's."""
    series = _under_noise(result, name)
    ideal, references = efficacy.ideal_curve(result, name), {}
    if ideal and series:
        references["from noise"] = ideal
    if name in result.continuous:
        continuous = Series.exact(result.continuous[name])
        steps = "fitted layers" if result.fit else "Trotter steps"
        references[f"from noise and {steps}" if series else f"from {steps}"] = continuous
        if ideal:
            series = {f"{steps} alone": ideal, **series}
    rows = [
        [label, *(_largest_error(curve, reference) for reference in references.values())]
        for label, curve in series.items()
    ]
    return Table(f"{name}: largest error up to t = {result.time[-1]:g}", ["", *references], rows)


def _largest_error(curve: Series, reference: Series) -> str:
    if curve is reference:
        return "-"
    columns = zip(curve.mean, reference.mean, curve.stderr, reference.stderr, strict=True)
    errors = [
        (abs(value - target), math.hypot(stderr or 0, target_stderr or 0))
        for value, target, stderr, target_stderr in columns
        if value is not None and target is not None
    ]
    if not errors:
        return "no value"
    largest = with_error(*max(errors))
    if missing := len(curve.mean) - len(errors):
        return f"{largest} and no value at {missing} of {len(curve.mean)} times"
    return largest


def _comparison(result: ResultData, name: str, precision: float) -> Table:
    series = {method: c for method, c in _by_method(result, name).items() if method != "ideal"}
    columns: dict[str, list[str]] = {}
    legend = []
    is_noisy = "noisy" in series and result.experiment.get("noise") != "none"
    if is_noisy and efficacy.ideal_curve(result, name):
        columns["efficacy"] = [_efficacy(result, method, name) for method in series]
        legend.append("efficacy: the share of the noise's error removed, over all time points.")
    if all(curve.shot_variance for curve in series.values()):
        if "noisy" in series:
            columns["overhead"] = [_overhead(result, method, name) for method in series]
            legend.append("overhead: how many times the shots of noisy it takes for one error bar.")
        needed = [_shots_needed(result, method, name, precision) for method in series]
        columns[f"shots for ±{precision:g}"] = needed
    if all(curve.device_shots for curve in series.values()):
        matching = [curve.device_shots[-1] for curve in series.values() if curve.device_shots]
        columns["shots for this run's error bar"] = list(map(roughly, matching))
    rows = [list(row) for row in zip(series, *columns.values(), strict=True)]
    title = f"{name} at t = {result.time[-1]:g}: what each method gains, and costs on a device"
    return Table(title, ["method", *columns], rows, legend)


def _efficacy(result: ResultData, method: str, name: str) -> str:
    if method == "noisy":
        return "0"
    value = efficacy.protection_efficacy(result, method, name)[-1]
    return resolved_ratio(value, efficacy.protection_efficacy_stderr(result, method, name)[-1])


def _overhead(result: ResultData, method: str, name: str) -> str:
    if method == "noisy":
        return "1"
    value = result.sampling_overhead(method, name)[-1]
    return resolved_ratio(value, efficacy.sampling_overhead_stderr(result, method, name)[-1])


def resolved_ratio(value: float | None, stderr: float | None, digits: int = 3) -> str:
    if value is None or stderr is None:
        return NOT_RESOLVED
    return f"{value:z.{digits}f}" if stderr < 5e-4 else with_error(value, stderr)


def _shots_needed(result: ResultData, method: str, name: str, precision: float) -> str:
    if efficacy.variance_precision(result, method, name)[-1] > efficacy.LARGEST_ERROR:
        return NOT_RESOLVED
    return roughly(result.shots_needed(method, precision, name)[-1])


def roughly(count: int | None) -> str:
    """To two digits, which is all that the data supports."""
    return "-" if count is None else f"{round(count, min(0, 2 - len(str(count)))):,}"


def console_on(file: IO[str]) -> Console:
    # No markup: brackets in a user's text stay brackets. A file has no width to wrap at.
    width = None if file.isatty() else 200
    return Console(
        file=file, markup=False, highlight=False, emoji=False, width=width, force_jupyter=False
    )


def print_table(console: Console, table: Table, text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
    for index, name in enumerate(table.header):
        shown.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*row)
    console.print(f"\n{table.title}", style="bold")
    console.print(shown)
    for line in table.legend:
        console.print(f" {line}", style="dim")


def print_summary(console: Console, result: ResultData, precision: float, details: bool) -> None:
    seed = result.experiment.get("seed")
    console.print(describe_run(result) + f", seed {seed}" * (seed is not None), soft_wrap=True)
    for line in verdicts(result):
        console.print(line, style="bold", soft_wrap=True)
    for table in tables(result, precision, details):
        print_table(console, table)


def summary_text(result: ResultData, details: bool = False) -> str:
    print_summary(console_on(text := io.StringIO()), result, 0.01, details)
    return text.getvalue().rstrip("\n")
