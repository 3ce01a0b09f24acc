"""What hardware/first-oscillation.toml gives by the engine density, and why it is set as it is.

    python benchmarks/first_oscillation.py FOLDER [PART ...]

``factors`` runs the file at several noise factors, and draws its plot. ``groups`` sets D4 beside
D3. ``chips`` runs it untwirled, on other snapshots and couplings too. ``ways`` sets other ways to
less bias there. ``coherent`` adds errors that a snapshot lacks. ``drift`` lets the noise change
from job to job; it also judges each FOLDER/plan-*.json, which ``hardware plan --json`` of any
version has printed for the file. A case takes some CPU-minutes, and is kept in FOLDER for the next
time.
"""

import json
import sys
from collections.abc import Callable
from contextlib import nullcontext
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from timing import example, print_table

from qiskit_d3 import Result, hardware
from qiskit_d3.engines import execute, make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.hardware.report import plan_record
from qiskit_d3.methods.zne import decay, line
from qiskit_d3.methods.zne.background import scrambled_score
from qiskit_d3.plots import style
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.simulation import record_of
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.runs import analysing
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Key, Tallies

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from true_chip import Flaws, stated_zz

FILE = example("first-oscillation")
BASE = FILE.replace(twirling="off")
PEAK = {"time_points": [3], "total_shots": 200_000}
CASES = {
    "the file": FILE,
    "D4": FILE.replace(group="D4"),
    "the peak": FILE.replace(**PEAK),
    "the peak, untwirled": BASE.replace(**PEAK),
    "Boston, scales 1 and 2": BASE.replace(zne_scales=[1, 2]),
    "Boston": BASE,
    "Pittsburgh": BASE.replace(noise="device:pittsburgh"),
    "Kingston": BASE.replace(noise="device:kingston"),
    "Boston, coupling 0.3": BASE.replace(coupling=0.3),
    "Boston, coupling 0.8": BASE.replace(coupling=0.8),
}
FLAWS = {
    "none": None,
    "CZ phase and ZZ": Flaws(phase=0.02, zz=stated_zz("boston")),
    "detuning, ZZ and over-rotation": Flaws(10e3, stated_zz("boston"), over_rotation=0.018),
}
DRIFT = 0.15
METHOD = "psv+zne"
BACKGROUND = np.mean(
    [
        scrambled_score(s)[:2]
        for s in resolve(BASE).measurements.main(METHOD).verification.settings(BASE.measured[0])
    ],
    axis=0,
)


def by_evolution(case: str, factor: float, method: str, flaws: str = "none") -> dict[str, Tallies]:
    """The exact tallies of each noise scale and folding."""
    experiment = CASES[case].replace(methods=method, noise_factor=factor)
    names = dict.fromkeys(str(task.evolution) for task in plan_tasks(resolve(experiment)))
    paths = {name: FOLDER / f"{case}-{factor}-{method}-{flaws}-{name}.npz" for name in names}
    if not all(path.exists() for path in paths.values()):
        totals = {name: Tallies(BASE.steps) for name in names}
        with FLAWS[flaws].acting() if FLAWS[flaws] else nullcontext():
            engine = make_engine(resolve(experiment))
        for chunk in engine.chunks():
            totals[chunk.task].add(execute(engine, chunk))
        for name, total in totals.items():
            paths[name].write_bytes(total.to_bytes())
    return {name: Tallies.from_bytes(path.read_bytes()) for name, path in paths.items()}


def tallies(case: str, factor: float, method: str, flaws: str = "none") -> Tallies:
    total = Tallies(BASE.steps)
    for part in by_evolution(case, factor, method, flaws).values():
        total.add(part)
    return total


def at_scale(factor: float, method: str, scale: float) -> np.ndarray:
    """The untwirled tallies of single shots on Boston, by time point and setting."""
    grams = tallies(
        "Boston, scales 1 and 2" if scale == 2 else "Boston", factor, method
    ).by_setting()
    return grams[Key(method, "plaquette", "single_shot", scale)]


def result_of(case: str, factor: float, flaws: str = "none") -> Result:
    """What ``qiskit-d3 run --noise-factor`` gives for `METHOD`."""
    experiment = CASES[case].replace(methods=METHOD, noise_factor=factor)
    setup, total = resolve(experiment), tallies(case, factor, METHOD, flaws)
    record = record_of(experiment.stored(), setup, total, share_shots(setup, total))
    return analysing.result_of(record, {})


SUMMARY = [
    "from continuous time",
    "error bar",
    "stated: extrapolation",
    "stated: fit",
    "points covered",
    "last acceptance",
]


def summary(result: Result) -> list[str]:
    """The largest of each over the time points; and at how many the stated cover the true."""
    curve = result.curve(METHOD)
    true = np.abs(np.array(curve.mean, dtype=float) - result.continuous["plaquette"])
    stated = np.array(
        [curve.expected_stderr, curve.extrapolation_error, curve.fit_error], dtype=float
    )
    covered = np.count_nonzero(true <= stated[1:].sum(axis=0))
    acceptance = result.curve(METHOD, "acceptance").mean[-1]
    return [
        *(f"{row.max():.3f}" for row in (true, *stated)),
        f"{covered} of {len(true)}",
        f"{acceptance:.3f}",
    ]


def compare_factors() -> None:
    results = {factor: result_of("the file", factor) for factor in (1, 1.5, 2, 3)}
    print_table(["factor", *SUMMARY], [[factor, *summary(r)] for factor, r in results.items()])
    draw({factor: results[factor] for factor in (1, 2, 3)})


def compare_groups() -> None:
    print_table(["case", *SUMMARY], [[c, *summary(result_of(c, 2))] for c in ("the file", "D4")])


def compare_chips() -> None:
    cases = product(list(CASES)[list(CASES).index("Boston") :], (1, 2))
    print_table(["case", "factor", *SUMMARY], ([*c, *summary(result_of(*c))] for c in cases))


def draw(results: dict[float, Result]) -> None:
    fine = reference_curves(
        resolve(BASE.replace(fitted_layers=None, time_points=None, dt=0.05, steps=52))
    )
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(0.05 * np.arange(53), fine[1]["plaquette"], "k:", label="continuous time")
    colours = [style.COLOURS[name] for name in ("psv", "dps", "dps+psv")]
    for shift, ((factor, result), colour) in enumerate(zip(results.items(), colours, strict=True)):
        curve, time = result.curve(METHOD), np.add(result.time, 0.02 * (shift - 1))
        look = {"color": colour, "fmt": "o", "markersize": 4, "capsize": 2}
        axes.errorbar(
            time, curve.mean, curve.expected_stderr, label=f"noise factor {factor}", **look
        )
    title = "2x1 on Boston's snapshot: at most three fitted layers, PSV with extrapolation"
    axes.set(xlabel=style.TIME_LABEL, ylabel=style.axis_label("plaquette"))
    axes.set_title(title, fontsize=10)
    axes.legend(frameon=False)
    style.tidy(axes)
    figure.savefig(FOLDER / "first-oscillation.png", dpi=130)


#: The circuits that a way reads, by method and noise scale; and its value, from their mean (w, v).
Way = tuple[list[tuple[str, float]], Callable[[np.ndarray], float]]


def bias_and_error_bar(factor: float, way: Way) -> tuple[float, float]:
    """The largest distance from the noiseless circuits, and the error bar of the file's shots."""
    circuits, value_of = way
    parts = []
    for method, scale in circuits:
        single = at_scale(factor, method, scale)
        evenly = np.full(single.shape[1], 1 / single.shape[1])
        parts.append([Moments.expected(single[point], evenly) for point in BASE.points])
    biases, shots_for_one = [], 0.0
    for target, *moments in zip(IDEAL, *parts, strict=True):
        means = np.array([each.mean[:2] for each in moments])
        nudges = 1e-7 * np.eye(means.size).reshape(-1, *means.shape)
        slopes = (
            np.reshape([value_of(means + n) - value_of(means) for n in nudges], means.shape) / 1e-7
        )
        roots = [
            np.sqrt(s @ m.covariance[:2, :2] @ s) for s, m in zip(slopes, moments, strict=True)
        ]
        biases.append(abs(value_of(means) - target))
        shots_for_one += sum(roots) ** 2
    return np.max(biases), np.sqrt(shots_for_one / BASE.total_shots)


def ratios(means: np.ndarray) -> np.ndarray:
    return means[:, 1] / means[:, 0]


def unscrambled(means: np.ndarray) -> np.ndarray:
    return (1 - BACKGROUND[0]) * ratios(means - BACKGROUND) + BACKGROUND[1]


def extrapolation(scales: tuple[float, ...], form: str) -> Way:
    def value_of(means: np.ndarray) -> float:
        values = ratios(means) if form == "linear" else unscrambled(means)
        if form == "exponential":
            return decay(np.array(scales), values, BACKGROUND[1] / BACKGROUND[0])
        return line(np.array(scales), values)

    return [(METHOD, scale) for scale in scales], value_of


def beyond_verified(step: float) -> Way:
    """From the unverified value through the verified one, and on by `step` times their distance."""
    return [
        ("noisy", 1),
        (METHOD, 1),
    ], lambda means: (1 + step) * unscrambled(means)[1] - step * ratios(means)[0]


def expansion(weight: float) -> Way:
    """Symmetry expansion (Cai, arXiv:2101.03151): Π less `weight` times the identity."""
    return [("noisy", 1), (METHOD, 1)], lambda means: ratios(np.array([[-weight, 1]]) @ means)[0]


def compare_ways() -> None:
    """A way with a free number gets the best for the calibration, which no run could know."""
    ways: dict[str, Way] = {"PSV alone": ([(METHOD, 1)], lambda means: ratios(means)[0])}
    for scales, form in [
        ((1, 1.5), "linear"),
        ((1, 1.5), "subtracted"),
        ((1, 2), "subtracted"),
        ((1, 1.5), "exponential"),
    ]:
        ways[f"ZNE, {form}, scales {scales}"] = extrapolation(scales, form)
    for name, family, most in (
        ("unverified to verified", beyond_verified, 2),
        ("symmetry expansion", expansion, 0.3),
    ):
        best = minimize_scalar(lambda x, f=family: bias_and_error_bar(1, f(x))[0], bounds=(0, most))
        ways[f"{name}, {best.x:.2f}"] = family(best.x)
    rows = [
        [name, *(f"{x:.3f}" for factor in (1, 2) for x in bias_and_error_bar(factor, way))]
        for name, way in ways.items()
    ]
    # At best, cancelling the calibration's unseen faults takes away the bias that PSV has there.
    psv = [unscrambled(means_of(factor)) for factor in (1, 2)]
    rows.append(
        ["cancelling unseen faults, at best", "0", "", f"{abs(psv[1] - psv[0]).max():.3f}", ""]
    )
    print_table(["way", "factor 1: bias", "error bar", "factor 2: bias", "error bar"], rows)


def means_of(factor: float) -> np.ndarray:
    """PSV's mean (w, v) at each time point."""
    exact = at_scale(factor, METHOD, 1)
    return np.array([Moments.exact(exact[point]).mean[:2] for point in BASE.points])


def compare_coherent() -> None:
    cases = [
        ("the file", 1.5, "detuning, ZZ and over-rotation"),
        ("the peak, untwirled", 1, "CZ phase and ZZ"),
        ("the peak", 1, "CZ phase and ZZ"),
    ]
    rows = [[*case, *summary(result_of(*case))] for case in cases]
    print_table(["case", "factor", "flaws", *SUMMARY], rows)


def drifted(jobs: list[dict], factors: tuple[float, ...], exact: dict) -> np.ndarray:
    """The mean values and their error bars, if each of the `jobs` meets its own noise factor."""
    experiment, total = FILE.replace(methods=METHOD), Tallies(BASE.steps)
    tasks = {task.name: task for task in plan_tasks(resolve(experiment))}
    for job, factor in zip(jobs, factors, strict=True):
        for name, step in job["pubs"]:
            for key in tasks[name].settings:
                shot = exact[factor][str(tasks[name].evolution)][key._replace(kind="single_shot")]
                total[key][step] += job["shots"] * shot[step]
    series = analyse_tallies(resolve(experiment), total).curve(METHOD)
    return np.array([series.mean, series.stderr], dtype=float)


def compare_drift() -> None:
    """Against a steady chip, over all patterns of better and worse jobs."""
    exact = {f: by_evolution("the file", f, METHOD) for f in (1 - DRIFT, 1, 1 + DRIFT)}
    if not (today := FOLDER / "plan-today.json").exists():
        today.write_text(json.dumps(plan_record(hardware.plan(FILE))))
    rows = []
    for path in sorted(FOLDER.glob("plan-*.json")):
        jobs = json.loads(path.read_text())["jobs"]
        steady, bars = drifted(jobs, (1,) * len(jobs), exact)
        patterns = product((1 - DRIFT, 1 + DRIFT), repeat=len(jobs))
        added = np.abs([drifted(jobs, p, exact)[0] - steady for p in patterns])
        figures = added.max(), np.sqrt(np.mean(added**2)), bars.max(), (added / bars).max()
        rows.append([path.stem, len(jobs), *(f"{figure:.3f}" for figure in figures)])
    print_table(["plan", "jobs", "worst added", "r.m.s.", "error bar", "worst in bars"], rows)


if __name__ == "__main__":
    FOLDER, IDEAL = Path(sys.argv[1]), reference_curves(resolve(BASE))[0]["plaquette"]
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {
        "factors": compare_factors,
        "groups": compare_groups,
        "chips": compare_chips,
        "ways": compare_ways,
        "coherent": compare_coherent,
        "drift": compare_drift,
    }
    for part in sys.argv[2:] or parts:
        parts[part]()
