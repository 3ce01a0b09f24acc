"""What hardware/first-oscillation.toml gives by the engine density, and why it is set as it is.

    python benchmarks/first_oscillation.py FOLDER [forms] [devices] [coherent]

``forms`` sets ways to extrapolate side by side. ``devices`` runs the file as it stands on other
snapshots and couplings, and draws its plot. ``coherent`` adds errors that a snapshot lacks. Each
noise scale of each case takes about a minute, and is kept in FOLDER for the next time.
"""

import sys
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from device_variants import Coherent, Reference, Variant
from timing import print_table

from qiskit_d3 import Experiment, Result, plot
from qiskit_d3.methods.zne.background import scrambled_score
from qiskit_d3.methods.zne.curves import decay, line
from qiskit_d3.results.analysis import analyse
from qiskit_d3.runs.budget import share_shots, shots_by_tally
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Tallies

FOLDER = Path(sys.argv[1])
FILE = tomllib.loads((Path(__file__).parents[1] / "hardware/first-oscillation.toml").read_text())
SETTINGS = {key.replace("-", "_"): value for key, value in FILE.items()}
BASE = Experiment(**{key: v for key, v in SETTINGS.items() if key in Experiment.model_fields})
CASES = {
    "Boston": BASE,
    "Pittsburgh": BASE.replace(noise="device:pittsburgh"),
    "Kingston": BASE.replace(noise="device:kingston"),
    "Miami": BASE.replace(noise="device:miami"),
    "Boston, coupling 0.3": BASE.replace(coupling=0.3),
    "Boston, coupling 0.8": BASE.replace(coupling=0.8),
    "Boston, dt 0.625": BASE.replace(dt=0.625, steps=4),
    "depolarizing:0.002, dt 0.25": BASE.replace(noise="depolarizing:0.002", dt=0.25, steps=10),
}
METHOD = "psv+zne"
BACKGROUND = np.mean(
    [scrambled_score(s) for s in BASE.method(METHOD).settings(BASE.measured[0])], axis=0
)


def tallies(case: str, scales: tuple[float, ...], variant: Variant | None = None) -> Tallies:
    """Those of `METHOD` at these noise scales."""
    variant, total = variant or Variant(), Tallies(CASES[case].steps)
    for scale in scales:
        path = FOLDER / f"{case}-{variant.name}-{scale}.npz".replace(":", "-")
        if not path.exists():
            experiment = CASES[case].replace(methods=METHOD, zne_scales=sorted({1, 2, scale}))
            path.write_bytes(variant.simulate(experiment, scale).to_bytes())
        total.add(Tallies.from_bytes(path.read_bytes()))
    return total


def one_shot(
    case: str, scales: tuple[float, ...], variant: Variant | None = None
) -> list[list[Moments]]:
    """By time point and scale."""
    grams = tallies(case, scales, variant).by_setting()
    by_scale = [part for key, part in grams.items() if key.kind == "single_shot"]
    return [list(map(Moments.of_one_shot, parts)) for parts in zip(*by_scale, strict=True)]


def candidates() -> dict[str, Callable[..., float]]:
    """Functions of the scales, the mean weights and the mean values."""
    weight, value, _ = BACKGROUND

    def subtracted(fit: Callable[..., float]) -> Callable[..., float]:
        return lambda scales, w, v: fit(scales, w - weight, v - value)

    def linear(scales: np.ndarray, w: np.ndarray, v: np.ndarray) -> float:
        return line(scales, v / w)

    def by_acceptance(scales: np.ndarray, w: np.ndarray, v: np.ndarray) -> float:
        return line(-np.log(w), v / w)

    return {
        "linear": linear,
        "subtracted": subtracted(linear),
        "exponential": subtracted(lambda scales, w, v: decay(scales, v / w, value / weight)),
        "linear in −ln(acceptance)": by_acceptance,
        "the same, subtracted": subtracted(by_acceptance),
        "numerator and denominator linear": lambda s, w, v: line(s, v) / line(s, w),
        "both exponential": lambda s, w, v: decay(s, v, 0) / decay(s, w, 0),
    }


def bias_and_shots(
    case: str, fit: Callable[..., float], scales: tuple[float, ...]
) -> tuple[float, float]:
    """The largest bias after step 0, and the shots for error bars of 0.04 if shared at best."""
    exact, biases, shots = reference_curves(CASES[case]).exact["plaquette"], [], 0.0
    fit = partial(fit, np.array(scales, dtype=float))
    for target, parts in zip(exact[1:], one_shot(case, scales)[1:], strict=True):
        means = np.array([part.mean[:2] for part in parts])
        value = fit(*means.T)
        nudges = 1e-7 * np.eye(means.size).reshape(-1, *means.shape)
        slopes = np.reshape([(fit(*(means + n).T) - value) / 1e-7 for n in nudges], means.shape)
        roots = [np.sqrt(s @ p.covariance[:2, :2] @ s) for s, p in zip(slopes, parts, strict=True)]
        biases.append(abs(value - target))
        shots += (sum(roots) / 0.04) ** 2
    return np.max(biases), shots


def compare_forms() -> None:
    """At the file's noise scales, in every case."""
    rows, scales = [], BASE.zne_scales
    for name, fit in candidates().items():
        found = [bias_and_shots(case, fit, scales) for case in CASES]
        rows.append([name, *(f"{bias:.3f}" for bias, _ in found), f"{found[0][1] / 1e6:.2f}"])
    print_table(["largest bias", *CASES, "million shots on Boston"], rows)
    compare_on_boston()


def compare_on_boston() -> None:
    """Other scales; and, in place of folding, circuits with the same gates and a known answer."""
    weight, value, _ = BACKGROUND

    def parabola(scales: np.ndarray, w: np.ndarray, v: np.ndarray) -> float:
        return np.polyfit(scales, (v - value) / (w - weight), 2)[-1]

    subtracted, rows = candidates()["subtracted"], []
    for name, fit, scales in [
        *(("subtracted", subtracted, (1, scale)) for scale in (1.5, 2, 3)),
        ("parabola, subtracted", parabola, (1, 2, 3)),
    ]:
        bias, shots = bias_and_shots("Boston", fit, scales)
        rows.append([f"{name}, scales {scales}", f"{bias:.3f}", f"{shots / 1e6:.2f}"])

    def values(variant: Variant | None) -> np.ndarray:
        return np.array([parts[0].ratio()[0] for parts in one_shot("Boston", (1,), variant)])

    measured, exact = values(None), reference_curves(BASE).exact["plaquette"]
    # With one factor of the step turned off, the other's vacuum keeps its plaquette: 0, or 2.
    low = values(Reference("electric-vacuum", magnetic=0, electric=1))
    high = values(Reference("magnetic-vacuum", magnetic=1, electric=0))
    curves = {
        "no extrapolation": measured,
        "divided by one reference's damping": 2 * measured / high,
        "regression on two references": 2 * (measured - low) / (high - low),
    }
    rows += [[name, f"{np.abs(curve - exact).max():.3f}", ""] for name, curve in curves.items()]
    print_table(["on Boston", "largest bias", "million shots"], rows)


def result_of(case: str, variant: Variant | None = None) -> Result:
    """What ``qiskit-d3 run`` gives for `METHOD`."""
    experiment = CASES[case]
    shots = shots_by_tally(experiment, share_shots(experiment))
    found = tallies(case, experiment.zne_scales, variant)
    return analyse(
        experiment.replace(methods=METHOD), found, [], *reference_curves(experiment), shots
    )


def summary(result: Result) -> list[str]:
    curve = result.curve(METHOD)
    mean = np.array(curve.mean, dtype=float)
    columns = (
        mean - result.exact["plaquette"],
        mean - result.continuous["plaquette"],
        np.array(curve.expected_stderr, dtype=float),
        np.array(curve.extrapolation_error, dtype=float),
    )
    acceptance = result.curve(METHOD, "acceptance").mean[-1]
    return [*(f"{np.abs(column).max():.3f}" for column in columns), f"{acceptance:.3f}"]


SUMMARY = [
    "from the noiseless circuits",
    "from continuous time",
    "error bar",
    "extrapolation error",
    "last acceptance",
]


def compare_devices() -> None:
    results = {case: result_of(case) for case in list(CASES)[:6]}
    print_table(["largest", *SUMMARY], [[case, *summary(r)] for case, r in results.items()])
    plot(results["Boston"]).savefig(FOLDER / "first-oscillation.png", dpi=130)


def compare_twirling() -> None:
    variants = {
        "coherent errors, no twirling": Coherent(twirled=False),
        "coherent errors, gate twirling": Coherent(twirled=True),
    }
    rows = [[name, *summary(result_of("Boston", variant))] for name, variant in variants.items()]
    print_table(["largest", *SUMMARY], rows)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {"forms": compare_forms, "devices": compare_devices, "coherent": compare_twirling}
    for part in sys.argv[2:] or parts:
        parts[part]()
