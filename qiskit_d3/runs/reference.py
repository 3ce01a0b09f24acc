"""The noiseless curves that a result is judged by, for simulations and devices alike."""

import numpy as np

from qiskit_d3.engines.noiseless import Curves, continuous_curves, continuous_line, ideal_curves
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.analysis import References
from qiskit_d3.results.result import CalibrationRecord, Line


def reference_curves(experiment: Experiment) -> References:
    """The ideal curves and those of continuous time, where they can be had quickly."""
    ideal = ideal_curves(experiment)
    has_own_ideal = experiment.engine_kind.has_long_ideal and "ideal" in experiment.methods
    if not ideal and experiment.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        ideal = long_lattice_curves(experiment)
    continuous, line = _reported(experiment, continuous_curves(experiment)), None
    if continuous:
        times, curves = continuous_line(experiment)
        values = {k: np.round(v, 6).tolist() for k, v in _reported(experiment, curves).items()}
        line = Line(time=times.round(9).tolist(), values=values) if values else None
    return References(_reported(experiment, ideal), continuous, line)


def calibration_record(experiment: Experiment) -> CalibrationRecord | None:
    if experiment.noise_kind.kind not in ("device", "backend"):
        return None
    from qiskit_d3.programs.target import calibration_of  # it needs Qiskit

    used = calibration_of(experiment)
    assert used
    return CalibrationRecord(device=used.name, date=used.date, digest=used.digest)


def _reported(experiment: Experiment, measured: Curves) -> Curves:
    return {
        str(each): each.from_scored(
            [np.array(measured[str(part)]) for part in each.scored]
        ).tolist()
        for each in (experiment.reported if measured else ())
    }
