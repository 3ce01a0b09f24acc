"""A backend's values that its own shots refute."""

from itertools import count

import pytest
from hardware_helpers import SMALL
from helpers import slow
from qiskit import transpile
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_d3 import hardware
from qiskit_d3.experiment import resolve
from qiskit_d3.results.analysis import Analysis
from qiskit_d3.results.data import Series
from qiskit_d3.results.plausibility import without_refuted


def collected(folder, method, error, compiles):
    noise, seeds = NoiseModel(), count(1, 10**7)
    noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")

    class Machine(AerSimulator):
        def run(self, circuits, shots, **_):
            if compiles:
                bare = [*map(RemoveBarriers(), circuits)]
                circuits = transpile(bare, basis_gates=["cx", "u"], optimization_level=1)
            options = {"method": "density_matrix", "noise_model": noise}
            return AerSimulator(**options).run(circuits, shots=shots, seed_simulator=next(seeds))

    experiment = SMALL.replace(time_points=[1], methods=f"noisy,{method}", shots=24_000)
    hardware.submit(experiment.replace(zne_scales="1,3"), Machine(), out=folder)
    return hardware.collect(folder)


@pytest.mark.parametrize("method", ["noisy+zne", slow("psv+zne"), slow("leakage+zne")])
def test_noise_that_a_compiler_has_not_amplified_gives_no_value(method, tmp_path):
    result = collected(tmp_path, method, 0.01, compiles=True)
    assert result.curve(method).mean == [None]
    assert result.curve("noisy").mean[0]
    assert "as noisy at every noise scale" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("error", [0, 0.0003, 0.003])
def test_noise_that_is_amplified_or_absent_gives_one(error, tmp_path):
    result = collected(tmp_path, "psv+zne", error, compiles=False)
    mean, stderr = result.curve("psv+zne").mean[0], result.curve("psv+zne").stderr[0]
    assert abs(mean - result.exact["plaquette"][0]) < 4 * stderr


def test_a_value_far_outside_the_range_is_taken_out():
    setup = resolve(SMALL.replace(steps=3, methods="noisy+readout"))
    curve = Series(mean=[2.1, 2.9, 300, -1.6], stderr=[0.01, 0.3, 20, 0.05])
    series = {"noisy+readout": {"plaquette": curve}}
    kept, notes = without_refuted(series, Analysis(series, {}, {}, []), setup, {})
    assert kept["noisy+readout"]["plaquette"].mean == [2.1, 2.9, None, None]
    assert "null at steps 2-3" in notes[0]
