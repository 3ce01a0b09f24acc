"""Natural slips in Python: each works as meant, or raises `InputError`."""

import numpy as np
import pytest

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Lattice, Model

LATTICE = Lattice(1, 1)
MODEL = Model(LATTICE)
QUICK = Experiment(engine="qudit", lattice="1x1", steps=1, noise="dephasing:0.1", seed=1)


@pytest.fixture(scope="module")
def result():
    return d3.run(QUICK, workers=np.int64(1))


def test_numpy_numbers_do_not_overflow():
    assert Lattice(np.uint8(20), np.uint8(20)).num_links == 800
    assert Model(Lattice(np.int64(4), np.int64(4))).dimension == 6**32
    assert Model(Lattice(np.int64(5), np.int64(5))).physical_dimension == 6**25 + 3**25 + 2**25


def test_lattices_as_people_name_them():
    chain = Lattice(2, 1, "open")
    assert chain == Lattice(2, 1, periodic=False)
    assert Experiment(lattice=chain).model.lattice == chain
    assert QUICK.replace(lattice=chain).model.lattice == chain
    assert Experiment(lattice=chain, mass=-1).model.mass == -1


def test_a_result_is_saved_in_the_format_that_its_name_promises(result, tmp_path):
    result.save(tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text() == result.to_csv()
    with pytest.raises(InputError, match="xlsx"):
        result.save(tmp_path / "r.xlsx")


SLIPS = {
    "boundary": lambda _: Lattice(2, 1, "False"),
    "two boundaries": lambda _: Experiment(lattice=LATTICE, boundary="open"),
    "mass as a switch": lambda _: Model(LATTICE, mass=False),
    "state of a lattice": lambda _: d3.initial_state(LATTICE),
    "step of an experiment": lambda _: d3.trotter_step(QUICK, 0.1),
    "several orders": lambda _: d3.trotter_step(MODEL, 0.1, np.array([1, 2])),
    "check of a lattice": lambda _: d3.gauge_check(LATTICE, 3, 0),
    "gate of a lattice": lambda _: d3.GaugeTransformationGate(LATTICE, 3, 0),
    "angle": lambda _: d3.TracePhaseGate(np.nan),
    "no time": lambda _: d3.ElectricPhaseGate(0.5, None),
    "unnamed setting": lambda _: Experiment("2x1"),
    "assignment": lambda _: setattr(QUICK, "steps", 3),
    "folder": lambda _: d3.run(QUICK, out=3),
    "progress": lambda _: d3.run(QUICK, progress=True),
    "scheduler": lambda _: d3.run(QUICK, scheduler=8786),
    "list of methods": lambda result: result.curve(["dps"]),
    "swapped arguments": lambda result: result.shots_needed(0.01, "dps"),
    "no path": lambda result: result.save(None),
    "loaded twice": lambda result: d3.Result.load(result),
    "efficacy of settings": lambda _: d3.protection_efficacy(QUICK, "dps"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named(result, slip):
    with pytest.raises(InputError):
        SLIPS[slip](result)
