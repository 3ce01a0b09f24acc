"""A result as tables of text, and those on a terminal."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from qiskit_d3.methods import IDEAL, RAW_METHODS
from qiskit_d3.results import efficacy
from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series, Values
from qiskit_d3.results.data import with_error as with_error
from qiskit_d3.results.tables import Table, explained_once
from qiskit_d3.storage import migrations
from qiskit_d3.theory.group import D3
from qiskit_d3.theory.model import TRANSFER
from qiskit_d3.theory.observables import OBSERVABLES
from qiskit_d3.theory.states import short_name

NOT_RESOLVED = "needs more shots"
_MAX_ROWS = 26
CONTINUOUS = "continuous time"
TWO_ERRORS = (
    "0.98(3)(5): the value, its error bar, and the rest of its expected distance from continuous "
    "time. Their root sum of squares is the total error."
)
RAW = "raw: not mitigated, so the error bar leaves out the bias from the noise."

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
    if settings.keys() & {"link_weights", "plaquette_weights"}:
        parts.append("weighted")
    if "ramp" in settings:
        settings["coupling"] += (
            " → " + settings["ramp"] if "[" not in settings["ramp"] else " ramped"
        )
    if settings.get("steps") == "0":
        settings = {key: settings[key] for key in settings if key not in ("dt", "order")}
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
    """The curves; with `details`, also their single errors, and what methods gain and cost."""
    found = _of_the_curves(result, _together(result), details)
    if details:
        found += [_curves(result, ACCEPTANCE), _layers(result)]
        for name in result.observables:
            found += [_largest_errors(result, name), _comparison(result, name, precision)]
            found.append(_planned_shots(result, name))
    return [*map(_thinned, explained_once(found))]


def whole_tables(result: ResultData, observable: str | None, details: bool) -> list[Table]:
    """For a paper: every time, and no legend but that of the errors."""
    together = {observable: [observable]} if observable else _together(result)
    return explained_once(
        table._replace(legend=[line for line in table.legend if line in (TWO_ERRORS, RAW)])
        for table in _of_the_curves(result, together, details)
    )


def names_by_place(result: ResultData) -> dict[str, dict[int, str]]:
    """For each quantity that was measured at several places, its observables by place."""
    found: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for name in result.observables:
        quantity, _, place = name.rpartition(":")
        if re.fullmatch(r"\w+|flux:\d+", quantity) and place_of(quantity) and place.isdecimal():
            found[quantity][int(place)] = name
    return {kind: dict(sorted(names.items())) for kind, names in found.items() if len(names) > 1}


def place_of(name: str) -> str | None:
    """What the last number in such an observable's name counts, such as ``link``."""
    kind = OBSERVABLES.get(name.partition(":")[0])
    return kind.place if kind else None


def _together(result: ResultData) -> dict[str, list[str]]:
    """The observables that share a table, by its title."""
    kinds = {name: kind for kind, own in names_by_place(result).items() for name in own.values()}
    found = defaultdict(list)
    for name in result.observables:
        found[f"{kinds[name]} by place" if name in kinds else name].append(name)
    return found


def _of_the_curves(
    result: ResultData, together: dict[str, list[str]], details: bool
) -> list[Table]:
    views = [_curves]
    if details or migrations.lacks_total_errors(result.versions):
        views.append(_other_errors)
    return [
        _by_place(title, {name: view(result, name) for name in names})
        for title, names in together.items()
        for view in views
    ]


def _by_place(title: str, by_name: dict[str, Table]) -> Table:
    """One table, with a row for each time and place."""
    name, first = next(iter(by_name.items()))
    if len(by_name) == 1:
        return first
    place, rows = str(place_of(name)), []
    for index in range(len(first.rows)):
        for own, table in by_name.items():
            cells = dict(zip(table.header, table.rows[index], strict=True))
            rows.append({"t": cells["t"], place: own.rpartition(":")[2]} | cells)
    joined = Table.of(first.title.replace(name, title), rows, first.legend)
    return joined if joined.header[2:] else first


def verdicts(result: ResultData) -> list[str]:
    """For each quantity under noise: how near each method comes to the noiseless circuits."""
    lines = []
    for title, names in _together(result).items():
        ideals = [ideal for name in names if (ideal := efficacy.ideal_curve(result, name))]
        if ideals and (methods := _under_noise(result, names[0])):
            curves = {m: _end_to_end([result.curve(m, name) for name in names]) for m in methods}
            errors = (f"{m} {_largest_error(c, _end_to_end(ideals))}" for m, c in curves.items())
            lines.append(f"{title}, largest distance from {IDEAL}: {', '.join(errors)}.")
    return lines


def _end_to_end(curves: list[Series]) -> Series:
    means = [mean for curve in curves for mean in curve.mean]
    return Series(mean=means, stderr=[error for curve in curves for error in curve.stderr])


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
    times = list(dict.fromkeys(row[0] for row in table.rows))
    if table.header[0] != "t" or (stride := math.ceil((len(times) - 1) / (_MAX_ROWS - 1))) <= 1:
        return table
    kept = {*times[::stride], times[-1]}
    rows = [row for row in table.rows if row[0] in kept]
    return table._replace(title=f"{table.title} (one step in {stride})", rows=rows)


def label_of(result: ResultData, method: str, name: str) -> str:
    """That of a method's curve, in a table or a legend."""
    if method == IDEAL and any(result.curve(method, name).error_bars):
        return f"{IDEAL} (sampled)"
    is_raw = method in RAW_METHODS and result.experiment.get("noise") != "none"
    return f"{method} (raw)" if is_raw and name != ACCEPTANCE else method


def legend_of_errors(labels: Iterable[str], curves: Iterable[Series]) -> list[str]:
    """What explains the cells of these `curves`."""
    legend = [TWO_ERRORS] if any(curve.total_error for curve in curves) else []
    return [*legend, RAW] if any(label.endswith(" (raw)") for label in labels) else legend


def _curves(result: ResultData, name: str) -> Table:
    columns, legend, curves = {}, [], _by_method(result, name)
    if name in result.continuous and result.time != [0]:
        columns[CONTINUOUS] = Series.exact(result.continuous[name]).rounded
        legend.append(f"{CONTINUOUS}: no noise and no {_stepping_error(result)}.")
    if name in result.exact:
        columns[IDEAL] = Series.exact(result.exact[name]).rounded
    columns |= {label_of(result, method, name): curve.rounded for method, curve in curves.items()}
    if any(column.startswith(IDEAL) for column in columns) and result.time != [0]:
        legend.append(
            f"{IDEAL}: the circuits with no noise, so with their {_stepping_error(result)}."
        )
    return _against_time(result, name, columns, legend + legend_of_errors(columns, curves.values()))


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
        if curve.step_error:
            columns["steps"] = _sizes(curve.step_error)
            legend["steps"] = "how far the noiseless Trotter steps are from continuous time."
        if bias := curve.method_error or curve.extrapolation_error:
            columns[f"{method} bias"] = _sizes(bias)
            legend["bias"] = "an estimate of that which the method leaves."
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
