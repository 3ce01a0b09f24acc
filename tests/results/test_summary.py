from qiskit_d3 import Result
from qiskit_d3.results.data import Series
from qiskit_d3.results.views.summary import NOT_RESOLVED, describe_run, tables


def summary(noisy, method, **settings):
    result = Result(
        experiment={"lattice": "2x1", "engine": "aer", **settings},
        versions={},
        time=[0, 1],
        series={"noisy": {"plaquette": noisy}, "psv+zne": {"plaquette": method}},
        exact={"plaquette": [0, 1]},
        continuous={"plaquette": [0, 0.9]},
    )
    columns = {}
    for table in tables(result):
        title = table.title.removeprefix("plaquette").strip(": ")[:7]
        columns |= {
            (title, name): cells for name, *cells in zip(table.header, *table.rows, strict=True)
        }
    return result, columns


def test_the_trotter_error_stands_beside_the_noises():
    method = Series(mean=[0, 0.95], stderr=[0, 0], extrapolation_error=[0, 0.04])
    method.shots, method.expected_stderr, method.truncation_error = (
        [10, 2000],
        [0.3, 0.02],
        [0, 1e-3],
    )
    result, columns = summary(Series(mean=[0, 0.5], stderr=[0, 0]), method, order=2)
    assert "order 2" in describe_run(result)
    assert (columns["", "continuous time"][1], columns["", "ideal"][1]) == ("0.9000", "1.0000")
    assert columns["largest", "from noise"] == ["-", "0.5000", "0.0500"]
    assert columns["largest", "from noise and Trotter steps"] == ["0.1000", "0.4000", "0.0500"]
    assert columns["errors ", "psv+zne bias"][1] == "±0.04"
    assert columns["errors ", "psv+zne truncation"][1] == "±0.001"
    assert columns["the err", "psv+zne"][1] == "±0.02 from 2,000"
    assert columns["at t = ", "efficacy"] == ["0", "0.9000(20)"]


def test_figures_that_the_data_do_not_support_are_not_printed():
    noisy = Series(mean=[0.1, 0.9], stderr=[0.3, 0.3], shot_variance=[1, 1])
    method = Series(mean=[0.2, 1.2], stderr=[0.5, 0.5], shot_variance=[1.5, 1.5])
    _, columns = summary(noisy, method)
    for name in ("efficacy", "overhead", "shots for ±0.01"):
        assert columns["at t = ", name][1] == NOT_RESOLVED
    assert columns["largest", "from noise"][1:] == ["0.10(30)", "0.20(50)"]


def test_resolved_figures_carry_their_error_bars():
    noisy = Series(mean=[0, 0.5], stderr=[0.01, 0.01], shot_variance=[2, 2])
    method = Series(mean=[0, 0.9], stderr=[0.02, 0.02], shot_variance=[8, 8.123])
    _, columns = summary(noisy, method)
    assert columns["at t = ", "efficacy"][1] == "0.800(57)"
    assert columns["at t = ", "overhead"][1] == "4.061(57)"
    assert columns["at t = ", "shots for ±0.01"][1] == "81,000"


def test_a_verdict_names_missing_values():
    noisy = Series(mean=[0, 0.5], stderr=[0.01, 0.01])
    result, _ = summary(noisy, Series(mean=[0.01, None], stderr=[0.02, None]))
    assert "psv+zne 0.010(20) and no value at 1 of 2 times." in str(result)


def test_the_answer_comes_first_and_the_rest_on_request():
    noisy = Series(mean=[0, 0.5], stderr=[0.01, 0.01], shot_variance=[2, 2])
    method = Series(mean=[0, 0.99], stderr=[0.02, 0.02], shot_variance=[8, 8])
    result, _ = summary(noisy, method)
    assert str(result).splitlines()[1] == (
        "plaquette, largest distance from ideal: noisy 0.500(10), psv+zne 0.010(20)."
    )
    assert "overhead" not in str(result)
    assert "overhead" in result.summary(details=True)
