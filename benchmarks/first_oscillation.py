"""What hardware/first-oscillation.toml gives by the engine density, and why it is set as it is.

    python benchmarks/first_oscillation.py FOLDER [PART ...]

``factors`` runs the file at several noise factors, and draws its plot. ``chips`` runs it on other
snapshots and couplings. ``coherent`` adds errors that a snapshot lacks. ``scales`` and ``places``
try other extrapolations and qubits, and ``drift`` lets the noise change from job to job; those
three take a larger noise factor for folded gates. A case takes some CPU-minutes, and is kept in
FOLDER.
"""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from timing import example, print_table

from qiskit_d3 import Experiment, Result
from qiskit_d3.engines import execute, make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.base import variance
from qiskit_d3.methods.zne import FORMS, Extrapolated
from qiskit_d3.records.record import record_of
from qiskit_d3.results.views import style
from qiskit_d3.runs import analysing
from qiskit_d3.runs.analysing import reference_curves
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Key, Label, Tallies

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from true_chip import Flaws, stated_zz

FILE = example("first-oscillation")
METHOD = FILE.methods[-1]
PEAK = FILE.replace(methods=METHOD, time_points=[3], total_shots=180_000)
CASES = {
    "Kingston": FILE,
    **{c: FILE.replace(noise=f"device:{c}") for c in ("Boston", "Pittsburgh", "Fez", "Marrakesh")},
    **{f"Kingston, coupling {c}": FILE.replace(coupling=c) for c in (0.3, 0.8)},
    **{f"the peak, {t}": PEAK.replace(twirling=t) for t in ("off", "frames")},
}
FLAWS = {
    "none": None,
    "a phase in each CZ": Flaws(phase=0.02),
    "ZZ, detuning and over-rotation": Flaws(10e3, stated_zz("kingston"), over_rotation=0.018),
}
DRIFT = 0.15


def tallies_of(name: str, experiment: Experiment, flaws: Flaws | None = None) -> Tallies:
    path = FOLDER / f"{name}-{experiment.noise_factor:g}.npz"
    if not path.exists():
        with flaws.acting() if flaws else nullcontext():
            engine = make_engine(resolve(experiment))
        path.write_bytes(Tallies.sum_of([execute(engine, c) for c in engine.chunks()]).to_bytes())
    return Tallies.from_bytes(path.read_bytes())


def result_of(case: str, factor: float, flaws: str = "none") -> Result:
    """What ``qiskit-d3 run --noise-factor`` gives."""
    experiment = CASES[case].replace(noise_factor=factor)
    setup, total = resolve(experiment), tallies_of(f"{case}-{flaws}", experiment, FLAWS[flaws])
    record = record_of(experiment.stored(), setup, total, share_shots(setup, total))
    return analysing.result_of(replace(record, faults=analysing.stated_faults(setup)), {})


SUMMARY = ["from continuous time", "error bar", "total error", "within twice that", "acceptance"]


def summary(result: Result) -> list[str]:
    """The largest of each error over the time points."""
    curve = result.curve(METHOD)
    true = np.abs(np.array(curve.mean, dtype=float) - result.continuous["plaquette"])
    bars, total = np.array([curve.expected_stderr, curve.total_error], dtype=float)
    return [
        *(f"{row.max():.3f}" for row in (true, bars, total)),
        f"{np.sum(true <= 2 * total)} of {len(true)}",
        f"{result.curve(METHOD, 'acceptance').mean[-1]:.3f}",
    ]


def compare_factors() -> None:
    results = {factor: result_of("Kingston", factor) for factor in (1, 1.5, 2)}
    print_table(["factor", *SUMMARY], [[factor, *summary(r)] for factor, r in results.items()])
    draw(results)


def compare_chips() -> None:
    cases = [("Boston", 2), *((case, 1) for case in CASES if case != "Kingston")]
    rows = ([*case, *summary(result_of(*case))] for case in cases if "peak" not in case[0])
    print_table(["case", "factor", *SUMMARY], rows)


def compare_coherent() -> None:
    cases = product([case for case in CASES if "peak" in case], list(FLAWS)[1:])
    rows = ([case, flaws, *summary(result_of(case, 1, flaws))] for case, flaws in cases)
    print_table(["case", "flaws", *SUMMARY], rows)


def draw(results: dict[float, Result]) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, line = figure.subplots(), results[1].continuous_line
    axes.plot(line.time, line.values["plaquette"], "k:", label="continuous time")
    curves = [(f"{METHOD}, noise factor {f}", r.curve(METHOD)) for f, r in results.items()]
    curves.append(("noisy, noise factor 1", results[1].curve("noisy")))
    for place, ((label, curve), like) in enumerate(
        zip(curves, ("psv", "dps", "dps+psv", "noisy"), strict=True)
    ):
        time = np.add(results[1].time, 0.02 * (place % 3 - 1))
        look = style.look_of(like) | {"linestyle": "none", "markersize": 4, "capsize": 2}
        axes.errorbar(time, curve.mean, curve.expected_stderr, label=label, **look)
    axes.set(xlabel=style.TIME_LABEL, ylabel=style.axis_label("plaquette"))
    axes.set_title("2x1 on Kingston's snapshot, with at most three fitted layers", fontsize=10)
    figure.legend(frameon=False, fontsize=9, loc="outside lower center", ncols=3)
    style.tidy(axes)
    figure.savefig(FOLDER / "first-oscillation.png", dpi=130)


def unfolded(factor: float, qubits: list[int] | None = None) -> np.ndarray:
    """The tallies of single shots of corrected PSV, by time point and setting."""
    experiment = FILE.replace(methods="psv+readout", noise_factor=factor, qubits=qubits)
    grams = tallies_of(f"unfolded-{qubits}", experiment).by_setting()
    return grams[Key("psv+readout", "plaquette", "single_shot")][list(FILE.points)]


@cache
def at_any_factor() -> Callable[[float], np.ndarray]:
    """Tallies are sums of decays, and so nearly a polynomial in one slow decay."""
    factors = np.array([6, 4.5, 3, 2, 1.5, 1])
    spline = CubicSpline(np.exp(-factors / 2), [unfolded(factor) for factor in factors])
    return lambda factor: spline(np.exp(-factor / 2))


def extrapolated(by_scale: dict[float, np.ndarray], form: str) -> tuple[np.ndarray, float]:
    """The value at each time point, and the error bar that the file's shots would give them all."""
    measurements = resolve(FILE.replace(methods="psv")).measurements
    method = Extrapolated(measurements.methods["psv"], tuple(by_scale), form)
    (observable,), values, shots_for_one = measurements.measured, [], 0.0
    for place in range(len(FILE.points)):
        grams = {Label(scale): own[place] for scale, own in by_scale.items()}
        exact = {label: Moments.exact(own) for label, own in grams.items()}
        values.append(method.estimate(exact, observable).mean)
        one_shot = (
            exact | {label: Moments.expected(own, np.full(len(own), 1 / len(own)))}
            for label, own in grams.items()
        )
        shots_for_one += sum(np.sqrt(variance(method, m, observable)) for m in one_shot) ** 2
    return np.array(values), np.sqrt(shots_for_one / FILE.total_shots)


def cell(by_scale: dict[float, np.ndarray], form: str) -> str:
    values, bar = extrapolated(by_scale, form)
    distances = abs(values - reference_curves(resolve(FILE)).continuous["plaquette"])
    return f"{distances.max():.3f} ± {bar:.3f}"


def compare_scales() -> None:
    factors, rows = (1, 1.5, 2), []
    for form, high in product(FORMS, (1.25, 1.5, FILE.zne_scales[1], 2)):
        each = ({scale: at_any_factor()(f * scale) for scale in (1, high)} for f in factors)
        rows.append([form, high, *(cell(by_scale, form) for by_scale in each)])
    print_table(["form", "higher scale", *(f"factor {f}" for f in factors)], rows)


def compare_places() -> None:
    """The calibration's best, two that are nearly as good, and the best that reads better."""
    places = [
        [92, 91, 90, 75, 74, 59, 93, 94, 79, 72, 73, 71],
        [74, 75, 59, 91, 92, 90, 73, 72, 79, 94, 93, 95],
        [72, 71, 58, 91, 92, 90, 73, 74, 79, 94, 93, 95],
        [70, 69, 68, 75, 74, 59, 71, 58, 72, 79, 73, 93],
    ]
    rows = (
        [qubits, cell({s: unfolded(1.5 * s, qubits) for s in FILE.zne_scales}, FILE.zne_form)]
        for qubits in places
    )
    print_table(["qubits", "factor 1.5"], rows)


def compare_drift() -> None:
    """Against a steady chip at factor 1.5, if the noise differs between jobs, or between scales."""
    high = FILE.zne_scales[1]

    def values(of_low: float, of_high: float) -> np.ndarray:
        by_scale = {1: at_any_factor()(1.5 * of_low), high: at_any_factor()(1.5 * high * of_high)}
        return extrapolated(by_scale, FILE.zne_form)[0]

    changes = (1 - DRIFT, 1 + DRIFT)
    patterns = {"together": zip(changes, changes, strict=True), "apart": product(changes, repeat=2)}
    rows = [
        [name, f"{max(abs(values(*pair) - values(1, 1)).max() for pair in pairs):.3f}"]
        for name, pairs in patterns.items()
    ]
    print_table(["noise scales run", "worst added error"], rows)


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1])
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {
        "factors": compare_factors,
        "chips": compare_chips,
        "coherent": compare_coherent,
        "scales": compare_scales,
        "places": compare_places,
        "drift": compare_drift,
    }
    for part in sys.argv[2:] or parts:
        parts[part]()
