"""The pilot of hardware/first-oscillation.toml, on chips that differ from Kingston's snapshot.

    python benchmarks/pilots.py FOLDER [factors] [bad] [detuned]

``detuned`` also simulates each remedy at the run's deepest point, to see which is truly best.
"""

import sys
from contextlib import nullcontext
from pathlib import Path

from timing import example, print_table

from qiskit_d3 import Experiment, hardware, run
from qiskit_d3.hardware.report import pilot_tables

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from true_chip import Flaws

FILE = example("first-oscillation")
DETUNED = Flaws(detuning=10e3)


def pilot(name: str, experiment: Experiment, flaws: Flaws | None = None) -> hardware.PilotReport:
    with flaws.acting() if flaws else nullcontext():
        hardware.pilot(experiment, out=FOLDER / name)
    report = hardware.collect(FOLDER / name)
    print(f"{name}: {report.noise_factor} ± {report.noise_factor_stderr:.2g}. {report}")
    table = pilot_tables(report)[0]
    print(*table.legend, sep="\n")
    print_table(table.header, table.rows)
    return report


def factors() -> None:
    for seed, factor in enumerate((1, 1.5, 2)):
        pilot(f"factor-{factor}", FILE.replace(noise_factor=factor, seed=seed))


def bad() -> None:
    """Ten times the usual faults, on a qubit of the calibration's best place."""
    pilot("bad-qubit", FILE, Flaws(bad={91: 0.02}))


def detuned() -> None:
    report = pilot("detuned", FILE, DETUNED)
    rows, qubits = [], report.trials[report.best].qubits
    for trial in (trial for trial in report.trials if trial.qubits == qubits):
        deepest = FILE.replace(**trial.settings, time_points=[6], methods="psv", total_shots=None)
        with DETUNED.acting():
            result = run(deepest)
        bias = result.curve("psv").mean[0] - result.exact["plaquette"][0]
        acceptance = result.curve("psv", "acceptance").mean[0]
        rows.append([trial.suppression, f"{acceptance:.3f}", f"{bias:.3f}"])
    print_table(["remedy", "true acceptance at step 6", "PSV's bias"], rows)


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1])
    for part in sys.argv[2:] or ("factors", "bad", "detuned"):
        {"factors": factors, "bad": bad, "detuned": detuned}[part]()
