import numpy as np
import pytest

from qiskit_d3 import Experiment, InputError
from qiskit_d3.errors import finite_number, import_extra, require_type, unknown, whole_number


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("cuopling", "coupling"), ("shot", "shots"), ("Steps", "steps"), ("obs", "observables")],
)
def test_a_near_name_is_suggested(typed, meant):
    assert f"did you mean {meant!r}" in str(unknown("setting", typed, Experiment.model_fields))


@pytest.mark.parametrize("typed", ["colour", "model", "periodic", "backend", "g", "", 3, "x" * 999])
def test_a_far_name_gets_the_list_and_no_guess(typed):
    message = str(unknown("setting", typed, Experiment.model_fields))
    quoted = repr(typed) if len(str(typed)) < 999 else repr("x" * 60 + "...")
    assert message == f"unknown setting {quoted}. Valid: {', '.join(Experiment.model_fields)}."


def test_a_missing_extra_names_packages_that_install_anywhere():
    with pytest.raises(InputError, match=r'pip install "qiskit-ibm-runtime<[\d.]+,>=[\d.]+"$'):
        import_extra("not_installed.provider", "ibm")


def test_numpy_numbers_become_pythons():
    assert whole_number("side", np.uint8(20)) ** 2 == 400
    assert type(finite_number("dt", np.float32(0.5))) is float


@pytest.mark.parametrize("value", [True, np.True_, "2", None, np.nan, [2], np.arange(99), 1j])
def test_other_things_are_no_numbers(value):
    for read in (whole_number, finite_number):
        with pytest.raises(InputError, match=r"^size must be a [^\n]{10,110}$"):
            read("size", value)


def test_bounds_and_types_are_named():
    with pytest.raises(InputError, match="from 1 to 2, not 3"):
        whole_number("order", 3, 1, 2)
    with pytest.raises(InputError, match="must be an Experiment, not an object of type object"):
        require_type("experiment", object(), Experiment)
