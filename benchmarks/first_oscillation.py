"""What hardware/first-oscillation.toml gives by the engine density.

    python benchmarks/first_oscillation.py FOLDER [factors] [coherent]

``factors`` runs the file at several noise factors, and draws its plot. ``coherent`` adds errors
that a snapshot lacks. A case takes some CPU-minutes, and is kept in FOLDER.
"""

import sys
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import example, print_table

from qiskit_d3 import Experiment, Result
from qiskit_d3.engines import execute, make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.records.record import record_of
from qiskit_d3.results.views import style
from qiskit_d3.runs import analysing
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.tallies.sums import Tallies

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from true_chip import Flaws, stated_zz

FILE = example("first-oscillation")
METHOD = FILE.methods[-1]
PEAK = FILE.replace(methods=METHOD, time_points=[3], total_shots=180_000)
CASES = {
    "Kingston": FILE,
    **{f"the peak, {t}": PEAK.replace(twirling=t) for t in ("off", "frames")},
}
FLAWS = {
    "none": None,
    "a phase in each CZ": Flaws(phase=0.02),
    "ZZ, detuning and over-rotation": Flaws(10e3, stated_zz("kingston"), over_rotation=0.018),
}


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
    results = {factor: result_of("Kingston", factor) for factor in (1, 2)}
    print_table(["factor", *SUMMARY], [[factor, *summary(r)] for factor, r in results.items()])
    draw(results)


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
        zip(curves, ("psv", "dps+psv", "noisy"), strict=True)
    ):
        time = np.add(results[1].time, 0.02 * (place % 3 - 1))
        look = style.look_of(like) | {"linestyle": "none", "markersize": 4, "capsize": 2}
        axes.errorbar(time, curve.mean, curve.total_error or curve.error_bars, label=label, **look)
    axes.set(xlabel=style.TIME_LABEL, ylabel=style.axis_label("plaquette"))
    axes.set_title("2x1 on Kingston's snapshot, with total errors", fontsize=10)
    figure.legend(frameon=False, fontsize=9, loc="outside lower center", ncols=3)
    style.tidy(axes)
    figure.savefig(FOLDER / "first-oscillation.png", dpi=130)


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1])
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {"factors": compare_factors, "coherent": compare_coherent}
    for part in sys.argv[2:] or parts:
        parts[part]()
