import tomllib
from pathlib import Path

import numpy as np
import pytest

from qiskit_d3 import Experiment
from qiskit_d3.engines.noiseless import continuous_curves, ideal_curves
from qiskit_d3.experiment import resolve

EXAMPLE = Path(__file__).parents[1] / "examples" / "string-breaking.toml"


@pytest.mark.parametrize("curves", [ideal_curves, continuous_curves])
def test_the_examples_string_breaks_at_its_mass_and_holds_at_a_large_one(curves):
    example = Experiment(**tomllib.loads(EXAMPLE.read_text()))
    trivial, _, tau = example.model.electric_energies

    def flux(**changes):
        energies = curves(resolve(example.replace(**changes)))["electric_energy:1"]
        return (np.array(energies) - trivial) / (tau - trivial)

    assert flux()[0] == pytest.approx(1)
    assert flux()[-1] < 0.5
    assert flux(mass=3).min() > 0.9
    assert flux(hopping=0) == pytest.approx([1] * 5)  # static charges
