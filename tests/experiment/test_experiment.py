import numpy as np
import pytest

from qiskit_d3 import Experiment, InputError, Lattice, run


def test_python_values_are_read_as_their_text_is():
    given = Experiment(
        lattice=Lattice(2, 0, False), mass=-1, noise=None, zne_scales=np.array([3, 1.0])
    )
    spelt = Experiment(lattice="2x0", boundary="open", mass="-1", zne_scales="1, 3")
    assert given == spelt == Experiment(**given.stored())


def test_a_result_repeats_itself():
    result = run(
        Experiment(lattice="1x1", engine="qudit-trajectories", noise="dephasing:0.3", shots=9)
    )
    assert run(result, workers=np.int64(1)) == result


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda: Experiment("2x1"), "by name"),
        (lambda: setattr(Experiment(), "steps", 3), "replace"),
        (lambda: Experiment(noise=0.01), "a name, an Aer NoiseModel or a BackendV2"),
        (lambda: Experiment(noise="custom:0123"), "pass the object itself"),
        (lambda: Experiment(order=3), "order"),
        (lambda: Experiment(methods="dps+zne", observables="gauge_violation:3:0"), "distance"),
        (lambda: run("demo.toml"), "takes an Experiment"),
        (lambda: run(Experiment(), progress=True), "function"),
    ],
)
def test_slips_name_their_cause(slip, cause):
    with pytest.raises(InputError, match=cause):
        slip()


def test_a_side_that_is_too_long_is_not_blamed_on_the_boundary():
    with pytest.raises(InputError, match=r"each side of a lattice .* 1000, not 1001"):
        Experiment(lattice="1001x1")
