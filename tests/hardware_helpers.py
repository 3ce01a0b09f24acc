"""Short ways to take an experiment through `qiskit_d3.hardware`."""

import numpy as np
from fake_service import INSTANCE, Service
from helpers import assert_close, assert_within_error_bars

from qiskit_d3 import Experiment, hardware

CHIP = "guadalupe"  # 16 qubits, and so quick to compile for
SMALL = Experiment(
    lattice="1x1", steps=1, dt=0.6, methods="noisy", shots=200, seed=1, engine="aer", twirling="off"
)
MATTER = {"lattice": "1x0", "boundary": "open", "mass": 0.5, "observables": "occupation:0"}


def submit(cloud, out, experiment=SMALL, instance=INSTANCE, **options):
    service = Service(cloud, instance)
    return hardware.submit(experiment, cloud.name, out=out, service=service, **options)


def collect(cloud, out, **options):
    return hardware.collect(out, service=Service(cloud), **options)


def states(cloud, out):
    return [job.state for job in hardware.status(out, service=Service(cloud)).jobs]


def simulate(experiment, backend, out, sampler=None, **options):
    options = hardware.Options(**options)
    hardware.submit(experiment, backend, out=out, sampler=sampler, options=options)
    return hardware.collect(out)


def assert_ideal(result):
    for method, curves in result.series.items():
        for name, exact in result.exact.items():
            assert_within_error_bars(curves[name], exact)
            assert max(curves[name].stderr) < 0.3 * max(1, *np.abs(exact)), (method, name)
        if "acceptance" in curves:
            assert_close(curves["acceptance"].mean, 1, 1e-6)
