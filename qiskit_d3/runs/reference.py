"""The noiseless curves that a result is judged by, for simulations and devices alike."""

import numpy as np

from qiskit_d3.engines.noiseless import Curves, continuous_curves, continuous_line, ideal_curves
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.results.analysis import References
from qiskit_d3.results.data import CalibrationRecord, Line


def reference_curves(setup: Setup) -> References:
    """The ideal curves and those of continuous time, where they can be had quickly."""
    ideal = ideal_curves(setup)
    has_own_ideal = setup.engine.kind.has_long_ideal and "ideal" in setup.measurements.names
    if not ideal and setup.engine.kind.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        ideal = long_lattice_curves(setup)
    continuous, line = _reported(setup, continuous_curves(setup)), None
    if continuous:
        times, curves = continuous_line(setup)
        values = {k: np.round(v, 6).tolist() for k, v in _reported(setup, curves).items()}
        line = Line(time=times.round(9).tolist(), values=values) if values else None
    return References(_reported(setup, ideal), continuous, line)


def calibration_record(setup: Setup) -> CalibrationRecord | None:
    if not setup.noise.is_of_device:
        return None
    from qiskit_d3.programs.target import calibration_of  # it needs Qiskit

    used = calibration_of(setup.noise)
    assert used
    return CalibrationRecord(device=used.name, date=used.date, digest=used.digest)


def _reported(setup: Setup, measured: Curves) -> Curves:
    return {
        str(each): each.from_scored(
            [np.array(measured[str(part)]) for part in each.scored]
        ).tolist()
        for each in (setup.measurements.reported if measured else ())
    }
