"""Every pair of features, on the smallest lattices: refused with its cause, or right.

A few dozen cases hold all pairs of the values in `FEATURES`. Each runs all the methods that its
other values allow, so those are paired with everything too.
"""

import os
import random
import shutil
import tempfile
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from helpers import files
from qiskit import QuantumCircuit
from scipy.stats import norm

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Result, hardware
from qiskit_d3.experiment import resolve
from qiskit_d3.methods import method_names

#: tests/methods/ has +readout and +rescale with each verification.
METHODS = [name for name in method_names() if "readout" not in name and "rescale" not in name]
METHODS += ["noisy+readout", "dps+psv+readout+zne", "leakage+rescale"]
ON_QUDITS = ("qudit", "qudit-trajectories")
GATE_NOISE = "depolarizing:0.002,0,0.02"
FEATURES = {
    "engine": ["aer", "aer-trajectories", "density", "mps", *ON_QUDITS],
    "start": ["electric-vacuum", "magnetic-vacuum", "flux", "ground-state:1.2", "circuit"],
    "layers": ["order 1", "order 2", "fitted", "ramp"],
    "group": ["D3", "D4", "Q8"],
    "boundary": ["periodic", "open"],
    "matter": [False, True],
    "radius": [None, 0],
    "noise": ["dephasing:0.2", GATE_NOISE],
    "terms": ["usual", "own"],
}
#: The pairs that cannot run, with the words that must say why.
REFUSED = {
    **{(("engine", e), ("noise", GATE_NOISE)): "acts on qubit gates" for e in ON_QUDITS},
    (("engine", "mps"), ("start", "ground-state:1.2")): "has no circuit",
}
REFUSED_METHODS = {
    "+zne": {("noise", "dephasing:0.2"): "amplifies noise by folding gates"},
    "+readout": {("engine", engine): "needs an engine on qubits" for engine in ON_QUDITS},
    "+rescale": {("engine", engine): "needs an engine on qubits" for engine in ON_QUDITS},
}
#: A rehearsal has no engine, its noise is the chip's, and it cannot set a state.
REHEARSED = {
    name: [value for value in values if value != "ground-state:1.2"]
    for name, values in FEATURES.items()
    if name not in ("engine", "noise")
} | {"twirling": ["off", "frames"]}
FALSE_ALARMS = 1e-4  # of one comparison of two results


def pairs_in(case):
    return set(combinations(case.items(), 2))


def effort(case):
    """An open lattice with no matter has 12 qubits, and any other 10 at most."""
    return 5 if case["boundary"] == "open" and not case["matter"] else 1


def covering(features):
    """Cases that hold every pair which is not refused. Each is the best of some random ones."""
    rng, cases = random.Random(0), []
    every = [dict(zip(features, values, strict=True)) for values in product(*features.values())]
    allowed = [case for case in every if pairs_in(case).isdisjoint(REFUSED)]
    left = set().union(*map(pairs_in, allowed))
    while left:
        pair = min(left, key=repr)
        holding = [case for case in allowed if all(case[name] == value for name, value in pair)]
        tried = rng.sample(holding, min(len(holding), 60))
        cases.append(max(tried, key=lambda case: len(left & pairs_in(case)) / effort(case)))
        left -= pairs_in(cases[-1])
    return cases


def name_of(case):
    return "-".join(f"{k}" if v is True else str(v) for k, v in case.items() if v is not False)


def experiment_of(case):
    """Open lattices are a link with matter, and else a plaquette."""
    is_link = case["boundary"] == "open" and case["matter"]
    first = "occupation:0" if case["matter"] else "plaquette"
    settings = {
        "lattice": "1x0" if is_link else "1x1",
        "mass": 0.5 if case["matter"] else None,
        "observables": "plaquette" if case["boundary"] == "periodic" else first,
        "dt": 0.5,
        "steps": 2,
        "time_points": [0, 2],
        "order": 2 if case["layers"] == "order 2" else 1,
        "fitted_layers": 1 if case["layers"] == "fitted" else None,
        "ramp": 0.9 if case["layers"] == "ramp" else None,
        # With fewer, mps meets so few faults that it warns of its own error bars.
        "shots": {"aer": 300, "mps": 100}.get(case.get("engine", "aer"), 40),
        "zne_scales": "1,3",
        "zne_form": "linear",  # a decay gives way to a line where the error bars are large
        "seed": 1,
        **{
            key: case[key]
            for key in ("engine", "group", "boundary", "noise", "twirling")
            if key in case
        },
        **dict.fromkeys(("leakage_radius", "dps_radius", "psv_radius"), case["radius"]),
    }
    base, start = Experiment(**settings, methods="noisy"), case["start"]
    if case["terms"] == "own":
        lattice, levels = base.model.lattice, "-0.7,1.1,0.3" + ",0.6,-0.2" * (case["group"] != "D3")
        base = base.replace(
            electric=f"levels:{levels}",
            link_weights=np.linspace(1.3, 0.6, lattice.num_links),
            plaquette_weights=[1.4] * lattice.num_plaquettes,
            observables="1+{0}-0.3*{0}*{0}".format(*base.observables),
        )
    if start == "flux":
        loop = "loop:0:ru" if case["boundary"] == "periodic" else "loop:0:ruld"
        start = "string:0:r" if is_link else loop
    if start == "circuit":
        start = QuantumCircuit(base.model.num_qubits).compose(d3.initial_state(base.model))
        start.compose(d3.trotter_step(base.model, 0.4), inplace=True)
    return base.replace(initial=start, methods=methods_of(case))


def refusal_of(method, case):
    causes = (c for part, c in REFUSED_METHODS.items() if part in method)
    return "|".join(c[pair] for c in causes for pair in case.items() if pair in c)


def methods_of(case):
    return [method for method in METHODS if not refusal_of(method, case)]


def assert_agrees(result, expected):
    """`expected` gives the exact values of a method's curve."""
    curves = [(method, name) for method in result.series for name in result.series[method]]
    sigmas = norm.isf(FALSE_ALARMS / (2 * len(curves) * len(result.time)))
    for method, name in curves:
        _, mean, stderr = result.to_numpy(method, name)
        distance = np.abs(mean - expected(method, name))
        assert (distance <= sigmas * stderr + 1e-5).all(), (method, name, mean, distance, stderr)


def interrupt(share):
    if share > 0.4:
        raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr("qiskit_d3.results.views.pictures.plot", lambda result: None)
    monkeypatch.setattr("qiskit_d3.results.views.style.save_figure", lambda figure, path: None)


@pytest.mark.parametrize(("pair", "cause"), REFUSED.items(), ids=str)
def test_a_pair_that_cannot_run_is_refused_with_its_cause(pair, cause, tmp_path):
    usual = {name: values[0] for name, values in FEATURES.items()}
    with pytest.raises(InputError, match=cause):
        d3.run(experiment_of(usual | dict(pair)), out=tmp_path / "run")
    assert not files(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("case", covering(FEATURES), ids=name_of)
def test_a_simulation(case, tmp_path):
    experiment = experiment_of(case)
    for method in set(METHODS) - set(experiment.methods):
        with pytest.raises(InputError, match=refusal_of(method, case)):
            experiment.replace(methods=method)

    without_noise = experiment.replace(noise="none")
    if (case["engine"], case["start"]) == ("mps", "circuit"):
        with pytest.raises(InputError, match="whether a circuit's state is gauge invariant"):
            d3.run(without_noise)
        without_noise = without_noise.replace(methods="ideal,noisy")
        if case["noise"] != GATE_NOISE:
            with pytest.raises(InputError, match="whether a circuit's state is gauge invariant"):
                d3.run(experiment)
            experiment = experiment.replace(methods="noisy")
    noiseless = d3.run(without_noise, workers=1)
    assert_agrees(noiseless, lambda method, name: noiseless.exact.get(name, 1))

    whole = d3.run(experiment, out=tmp_path, workers=1)
    # The qudits' closed form has no gates, and no room for the open plaquette of D4 or Q8.
    by_qudits = resolve(experiment).noise.per_step and experiment.model.dimension < 2000
    exact = "qudit" if by_qudits and case["engine"] != "qudit" else "density"
    other = "aer-trajectories" if exact == case["engine"] else exact
    # The qudits have no readout to correct, and that noise misreads nothing.
    served = [m for m in methods_of(case | {"engine": other}) if m in experiment.methods]
    second = d3.run(experiment.replace(engine=other, methods=served), workers=1)
    tried, reference = (whole, second) if other == exact else (second, whole)
    if "leakage+rescale" in tried.series.keys() - reference.series.keys():
        twin = d3.run(experiment.replace(engine="density", methods="leakage+rescale"), workers=1)
        reference = reference.model_copy(update={"series": reference.series | twin.series})

    def expected(method, name):
        own = method if method in reference.series else method.replace("+readout", "")
        return reference.to_numpy(own, name).mean

    assert_agrees(tried, expected)

    before = files(tmp_path)
    assert d3.analyse(tmp_path) == whole == Result.load(tmp_path)
    assert files(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("engine", FEATURES["engine"])
def test_an_interrupted_run_resumes_to_the_same_result(engine, tmp_path):
    case = next(
        case for case in covering(FEATURES) if (case["engine"], effort(case)) == (engine, 1)
    )
    experiment = experiment_of(case)
    with pytest.raises(KeyboardInterrupt):
        d3.run(experiment, out=tmp_path, workers=1, progress=interrupt)
    assert d3.run(experiment, out=tmp_path, workers=1) == d3.run(experiment, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("case", covering(REHEARSED), ids=name_of)
def test_a_rehearsal(case, tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_d3.hardware.plans.forecast.predict", lambda setup: None)
    experiment = experiment_of(case).replace(
        noise="device:boston", noise_factor=0.3, decoupling="auto", shots=4000
    )
    if effort(case) > 1:
        experiment = experiment.replace(steps=1, time_points=[1], checks="4@0")
    prediction = d3.run(experiment.replace(engine="density"), workers=1)
    hardware.submit(experiment, out=tmp_path)
    result = hardware.collect(tmp_path)
    assert_agrees(result, lambda *curve: prediction.to_numpy(*curve).mean)

    before = files(tmp_path)
    assert d3.analyse(tmp_path) == result
    assert files(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("engine", FEATURES["engine"])
def test_a_scan_is_its_runs_and_compares_with_the_exact_curves(engine, tmp_path):
    case = {name: values[-1] for name, values in FEATURES.items()}
    case |= {"engine": engine, "start": "flux", "noise": "dephasing:0.2", "terms": "usual"}
    # `compare` trusts each error bar, and that of a few dozen trajectories may be far too small.
    experiment, vary = experiment_of(case).replace(shots=400), {"group": FEATURES["group"]}
    with pytest.raises(KeyboardInterrupt):
        d3.scan(experiment, vary, out=tmp_path, workers=1, progress=interrupt)
    found = d3.scan(experiment, vary, out=tmp_path, workers=1)
    assert found == d3.Scan.load(tmp_path)
    assert found.results[-1] == d3.run(experiment, workers=1)
    for group, result in zip(vary["group"], found.results, strict=True):
        assert d3.analyse(*tmp_path.glob(f"group-*{group[1]}_*")) == result
        if engine not in ("density", "qudit"):
            served = methods_of(case | {"engine": "qudit"})
            exact = d3.run(experiment.replace(group=group, engine="qudit", methods=served))
            assert not d3.compare(result, exact).disagreeing


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        ("electric-vacuum", "ramp", "D4", "periodic", False, None, "usual", "off"),
        ("flux", "fitted", "Q8", "open", True, 0, "own", "frames"),
        ("circuit", "order 2", "D3", "periodic", False, 0, "usual", "off"),
    ],
    ids=str,
)
def test_a_pilot_finds_the_noise_that_a_rehearsal_had(values, tmp_path):
    experiment = experiment_of(dict(zip(REHEARSED, values, strict=True)))
    experiment = experiment.replace(noise="device:boston", noise_factor=1.5, methods="psv")
    hardware.pilot(experiment, out=tmp_path)
    report = hardware.collect(tmp_path)
    assert abs(report.noise_factor - 1.5) < 4 * report.noise_factor_stderr
    before = files(tmp_path)
    with pytest.raises(InputError, match="holds a pilot"):
        d3.analyse(tmp_path)
    with pytest.raises(InputError, match="holds a run on a backend"):
        d3.run(experiment, out=tmp_path)
    assert files(tmp_path) == before


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="it needs POSIX permissions")
@pytest.mark.parametrize("name", ["3cd0f53-fitted", "3cd0f53-own"])
@pytest.mark.slow
def test_a_read_only_folder_is_analysed_and_refused_for_writing(name):
    with tempfile.TemporaryDirectory() as above:
        folder = shutil.copytree(Path(__file__).parent / "stored" / name, Path(above, "run"))
        expected, user = d3.analyse(folder), os.geteuid()
        for path in (Path(above), folder, *folder.rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            assert d3.analyse(folder) == expected
            with pytest.raises(InputError, match="cannot write to"):
                hardware.collect(folder) if "own" in name else d3.run(expected, out=folder)
        finally:
            os.seteuid(user)
