"""The noiseless curves that a result is judged by, for simulations and devices alike."""

from functools import partial

import numpy as np

from qiskit_d3.engines.noiseless import continuous_curves, continuous_line, ideal_curves
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.results.analysis import References
from qiskit_d3.results.data import CalibrationRecord, Curves, Line
from qiskit_d3.storage.cache import cached


def reference_curves(setup: Setup) -> References:
    """The ideal curves and those of continuous time, where they can be had quickly."""
    ideal = ideal_curves(setup)
    has_own_ideal = setup.engine.kind.has_long_ideal and "ideal" in setup.measurements.names
    if not ideal and setup.engine.kind.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        # A plan computes them too, to say whether its result will have them.
        key = "ideal", setup.quench, setup.measurements.measured, setup.engine[1:]
        ideal = cached(key, partial(long_lattice_curves, setup))
    return References(_reported(setup, ideal), *_in_continuous_time(setup))


def _in_continuous_time(setup: Setup) -> tuple[Curves, Line | None]:
    """At the time points, and if it is cheap also between them."""
    times, fine = continuous_line(setup)
    if not fine:
        return _reported(setup, continuous_curves(setup)), None
    fine, points = _reported(setup, fine), setup.quench.points
    parts = (len(times) - 1) // points[-1]
    at_points = {name: [values[parts * point] for point in points] for name, values in fine.items()}
    rounded = {name: np.round(values, 6).tolist() for name, values in fine.items()}
    return at_points, Line(time=times.round(9).tolist(), values=rounded)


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
