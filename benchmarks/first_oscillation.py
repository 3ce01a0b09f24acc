"""What hardware/first-oscillation.toml gives by the engine density, and why it is set as it is.

    python benchmarks/first_oscillation.py FOLDER [chips] [ways] [coherent]

``chips`` runs the file on other noise factors, snapshots and couplings, and draws its plot.
``ways`` sets other ways to less bias beside it. ``coherent`` adds errors that a snapshot lacks. A
case takes about three CPU-minutes, and is kept in FOLDER for the next time.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from device_variants import Coherent, Variant
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from timing import print_table

from qiskit_d3 import Experiment, Result
from qiskit_d3.experiment.reading import read_settings
from qiskit_d3.methods.zne.background import scrambled_score
from qiskit_d3.methods.zne.curves import decay, line
from qiskit_d3.plots import style
from qiskit_d3.results.analysis import analyse
from qiskit_d3.runs.budget import share_shots, shots_by_tally
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Tallies

FILE = read_settings(
    Path(__file__).parents[1] / "hardware/first-oscillation.toml", ["backend", "twirling"]
)
BASE = Experiment(**{key: v for key, v in FILE.items() if key in Experiment.model_fields})
CASES = {
    "Boston": BASE,
    "Pittsburgh": BASE.replace(noise="device:pittsburgh"),
    "Kingston": BASE.replace(noise="device:kingston"),
    "Boston, coupling 0.3": BASE.replace(coupling=0.3),
    "Boston, coupling 0.8": BASE.replace(coupling=0.8),
    "Boston, at the peak": BASE.replace(time_points=[3], total_shots=200_000),
}
METHOD = "psv+zne"
BACKGROUND = np.mean(
    [scrambled_score(s)[:2] for s in BASE.method(METHOD).settings(BASE.measured[0])], axis=0
)
PLAIN = Variant()


def tallies(
    case: str, factor: float, method: str, scale: float, variant: Variant = PLAIN
) -> Tallies:
    path = FOLDER / f"{case}-{factor}-{method}-{scale}-{variant.name}.npz"
    if not path.exists():
        scales = sorted({1, 2, scale})
        experiment = CASES[case].replace(methods=method, noise_factor=factor, zne_scales=scales)
        path.write_bytes(variant.simulate(experiment, scale).to_bytes())
    return Tallies.from_bytes(path.read_bytes())


def result_of(case: str, factor: float, variant: Variant = PLAIN) -> Result:
    """What ``qiskit-d3 run --noise-factor`` gives for `METHOD`."""
    experiment, total = (
        CASES[case].replace(methods=METHOD, noise_factor=factor),
        Tallies(BASE.steps),
    )
    for scale in experiment.zne_scales:
        total.add(tallies(case, factor, METHOD, scale, variant))
    shots = shots_by_tally(experiment, share_shots(experiment, total))
    return analyse(experiment, total, [], *reference_curves(experiment), shots)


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


def compare_chips() -> None:
    results = {
        (case, factor): result_of(case, factor)
        for case in list(CASES)[:-1]
        for factor in ((1, 1.5, 2, 3) if case == "Boston" else (1, 2))
    }
    rows = [[case, str(factor), *summary(result)] for (case, factor), result in results.items()]
    print_table(["case", "factor", *SUMMARY], rows)
    draw({factor: results["Boston", factor] for factor in (1, 2, 3)})


def draw(results: dict[float, Result]) -> None:
    fine = reference_curves(BASE.replace(fitted_layers=None, time_points=None, dt=0.05, steps=52))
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
        grams = tallies("Boston", factor, method, scale).by_setting()
        (single,) = (part for key, part in grams.items() if key.kind == "single_shot")
        parts.append([Moments.of_one_shot(single[point]) for point in BASE.points])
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


def extrapolation(scales: tuple[float, ...], form: str) -> Way:
    def value_of(means: np.ndarray) -> float:
        values = ratios(means if form == "linear" else means - BACKGROUND)
        if form == "exponential":
            return decay(np.array(scales), values, BACKGROUND[1] / BACKGROUND[0])
        return line(np.array(scales), values)

    return [(METHOD, scale) for scale in scales], value_of


def beyond_verified(step: float) -> Way:
    """From the unverified value through the verified one, and on by `step` times their distance."""
    return [
        ("noisy", 1),
        (METHOD, 1),
    ], lambda means: ratios(means - [[0, 0], BACKGROUND]) @ [-step, 1 + step]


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
    psv = [ratios(means_of(factor) - BACKGROUND) for factor in (1, 2)]
    rows.append(
        ["cancelling unseen faults, at best", "0", "", f"{abs(psv[1] - psv[0]).max():.3f}", ""]
    )
    print_table(["way", "factor 1: bias", "error bar", "factor 2: bias", "error bar"], rows)


def means_of(factor: float) -> np.ndarray:
    """PSV's mean (w, v) at each time point."""
    grams = tallies("Boston", factor, METHOD, 1).by_setting()
    (exact,) = (part for key, part in grams.items() if key.kind == "exact")
    return np.array([Moments.exact(exact[point]).mean[:2] for point in BASE.points])


def compare_twirling() -> None:
    variants = {"no twirling": Coherent(twirled=False), "gate twirling": Coherent(twirled=True)}
    rows = [
        [name, *summary(result_of("Boston, at the peak", 1, variant))]
        for name, variant in variants.items()
    ]
    print_table(["the peak, with coherent errors", *SUMMARY], rows)


if __name__ == "__main__":
    FOLDER, IDEAL = Path(sys.argv[1]), reference_curves(BASE)[0]["plaquette"]
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {"chips": compare_chips, "ways": compare_ways, "coherent": compare_twirling}
    for part in sys.argv[2:] or parts:
        parts[part]()
