"""A second look at a run, and the small things that a second run needs."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ONE_BY_ONE, assert_close, files
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import EstimatorV2

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Result, hardware

SMALL = Experiment(
    lattice="1x1",
    dt=0.6,
    steps=2,
    noise="depolarizing:0.004",
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
    order=1,
)
ZNE = SMALL.replace(methods="noisy,psv+zne", zne_scales="1,2,3", engine="density")
CHAIN = Experiment(
    lattice="2x0",
    boundary="open",
    mass=0.5,
    steps=1,
    shots=60,
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
).replace(
    observables="occupation:0", methods="noisy,dps", noise="depolarizing:0.01", keep_shots=True
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    d3.run(ZNE, out=(folder := tmp_path_factory.mktemp("zne")))
    return folder


@pytest.mark.parametrize(
    "changes", [{}, {"zne_form": "subtracted"}, {"zne_scales": "1,3"}, {"methods": "psv"}]
)
@pytest.mark.slow
def test_it_equals_the_run_of_those_settings_and_changes_no_file(folder, changes, monkeypatch):
    before, expected = files(folder), d3.run(ZNE.replace(**{"zne_form": "linear"} | changes))
    monkeypatch.setattr("qiskit_d3.engines.density.Density.execute", None)
    assert d3.analyse(folder, **changes) == expected
    assert files(folder) == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"zne_scales": "1,1.5"}, "has not tallied psv.zne of plaquette at the noise scale 1.5"),
        ({"methods": "dps"}, "has not tallied dps"),
        ({"psv_radius": 0}, "needs the single shots"),
        ({"steps": 1}, "unknown setting of an analysis"),
    ],
)
def test_what_the_outcomes_lack_is_refused(folder, changes, cause):
    with pytest.raises(InputError, match=cause):
        d3.analyse(folder, **changes)


def test_the_command_writes_only_to_a_new_folder(folder, cli):
    assert cli(f"analyse {folder} --zne-scales 1,2 --out again")[0] == 0
    assert Result.load("again").experiment["zne_scales"] == [1, 2]
    assert "not empty" in cli(f"analyse {folder} --out again")[2]
    assert "not empty" in cli(f"analyse {folder} --out {folder}")[2]
    assert "no chunks.sqlite" in cli("analyse again")[2]
    assert cli("plot again --extrapolation")[0] == 0


def test_a_run_that_was_given_more_shots_counts_each_once(tmp_path):
    experiment = SMALL.replace(methods="noisy", steps=1)
    for shots in (100, 700):
        result = d3.run(experiment.replace(shots=shots), out=tmp_path)
    assert d3.analyse(tmp_path).series == result.series


def test_single_shots_allow_other_methods_observables_and_radii(tmp_path):
    whole = d3.run(CHAIN, out=tmp_path)
    again = d3.analyse(tmp_path, methods="leakage,dps", observables="occupation:0", dps_radius=0)
    readout, syndrome = whole.raw_shots("dps", 1)
    # The checks of the vertices 0 and 2 run side by side, and that of 1 follows.
    kept = (syndrome[:, 0] == 0) & (readout[:, 0] >= readout[:, 1])
    assert again.curve("dps", "acceptance").mean[1] == pytest.approx(kept.mean())
    assert again.curve("dps").mean[1] == pytest.approx(readout[kept, 6:8].sum(axis=1).mean())
    assert kept.mean() > whole.curve("dps", "acceptance").mean[1]
    assert again.curve("leakage", "acceptance").mean[1] < 1
    with pytest.raises(InputError, match="no circuit that gives psv"):
        d3.analyse(tmp_path, methods="psv")


@pytest.mark.slow
def test_a_device_run_is_read_again(tmp_path):
    experiment = ZNE.replace(noise="device:boston", psv_primitive="sampler", zne_scales="1,1.5,2")
    hardware.submit(experiment.replace(steps=1, total_shots=20_000), out=tmp_path)
    result, before = hardware.collect(tmp_path), files(tmp_path)
    assert d3.analyse(tmp_path).series == result.series
    again = d3.analyse(tmp_path, methods="ideal,leakage,psv,psv+zne", zne_scales="1,2")
    one, _, two = (np.array(s.mean) for s in result.scales["psv+zne"]["plaquette"].values())
    assert_close(again.curve("psv").mean, one)
    assert_close(again.curve("psv+zne").mean, 2 * one - two)
    assert (again.experiment["zne_scales"], again.hardware) == ([1, 2], result.hardware)
    assert files(tmp_path) == before


def test_a_result_keeps_and_draws_its_noise_scales(folder):
    result = Result.load(folder)
    by_scale = [series.mean for series in result.scales["psv+zne"]["plaquette"].values()]
    assert_close(np.polyfit([1, 2, 3], by_scale, 1)[1], result.curve("psv+zne").mean)
    assert len(result.plot_extrapolation().axes) == 3
    with pytest.raises(InputError, match="no values of plaquette by noise scale"):
        d3.analyse(folder, methods="psv").plot_extrapolation()


def cx_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    return model


@pytest.mark.parametrize(("scales", "form"), [((1, 3), "linear"), ((1, 2), "subtracted")])
@pytest.mark.slow
def test_zne_of_an_own_circuit_by_the_estimator(scales, form):
    circuit = d3.initial_state(ONE_BY_ONE).compose(d3.trotter_step(ONE_BY_ONE, 0.6, steps=2))
    psv = d3.PSV(ONE_BY_ONE, zne_scales=scales, zne_form=form)
    options = {"method": "density_matrix", "noise_model": cx_noise()}
    answers = EstimatorV2(options={"backend_options": options}).run(psv.pubs(circuit)).result()
    estimate = d3.PSV.from_result(answers).combine(answers)
    expected = d3.run(ZNE.replace(zne_scales=scales, zne_form=form))
    # At the scale 2, the two fold other halves of their gates.
    assert_close(estimate.mean, expected.curve("psv+zne").mean[2], 1e-8 if 3 in scales else 0.003)
    plain = d3.PSV(ONE_BY_ONE, zne_scales=scales)
    if form == "subtracted":
        answers = EstimatorV2(options={"backend_options": options}).run(plain.pubs(circuit))
    by_scale = plain.combine(answers).scales.values()
    weights, values = np.transpose([(each.acceptance, each.mean) for each in by_scale])
    if form == "subtracted":
        # Of 64 random outcomes 11 pass, and random ancillas read a plaquette of 1/4.
        scrambled = (1 - weights) * 11 / 53
        values = (weights * values - scrambled / 4) / (weights - scrambled)
    assert estimate.mean == pytest.approx(np.polyfit(scales, values, 1)[1])


def test_zne_of_an_own_circuit_with_checks():
    dps = d3.DPS(ONE_BY_ONE, zne_scales="1,3")
    circuit = dps.add_checks(d3.initial_state(ONE_BY_ONE).compose(d3.trotter_step(ONE_BY_ONE, 0.6)))
    once, thrice = pubs = dps.sampler_pubs(circuit)
    assert thrice.count_ops()["cx"] == 3 * once.count_ops()["cx"]
    sampler = BackendSamplerV2(backend=AerSimulator(noise_model=cx_noise(), seed_simulator=1))
    estimate = dps.combine(sampler.run(pubs, shots=1500))
    expected = d3.run(ZNE.replace(methods="dps+zne", zne_scales="1,3", steps=1)).curve("dps+zne")
    assert abs(estimate.mean - expected.mean[1]) < 4 * estimate.stderr
    assert estimate.stderr == pytest.approx(np.sqrt(expected.shot_variance[1] / 3000), rel=0.1)


def test_three_errors_by_name_equal_their_noise_model():
    model = cx_noise()
    model.add_all_qubit_quantum_error(depolarizing_error(0.001, 1), "u")
    model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.02, 0.98]]))
    named, own, less = (
        d3.run(SMALL.replace(engine="density", noise=noise))
        for noise in ("depolarizing:4e-3, 0.001, .02", model, "depolarizing:0.004,0,0.02")
    )
    assert named.experiment["noise"] == "depolarizing:0.004,0.001,0.02"
    assert named.series == own.series != less.series


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ("depolarizing:0,001", "decimal point"),
        ("dephasing:0.1,0.2", "decimal point"),
        ("depolarizing:0.1,0.1,0.1,0.1,0.1", "too many numbers"),
        ("depolarizing:0.1,0.1,2", "from 0 to 1"),
        ("depolarizing:0.1,,0.1", "no number"),
    ],
)
def test_bad_noise(noise, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(noise=noise)


def test_load_reads_a_file_or_a_run(folder):
    loaded = Experiment.load(Path(__file__).parents[2] / "hardware/first-oscillation.toml", seed=5)
    assert (loaded.fitted_layers, loaded.zne_scales, loaded.seed) == (3, (1, 1.6667), 5)
    assert Experiment.load(folder) == ZNE
    with pytest.raises(InputError, match="cannot read"):
        Experiment.load("nowhere.toml")


def test_print_shows_what_the_command_shows(folder, cli):
    hint = "--details adds the single errors, the acceptances, and gains and costs."
    assert cli(f"analyse {folder}")[1] == f"{Result.load(folder)}\n\n{hint}\n"


@pytest.mark.parametrize(
    "engine",
    ["qudit", "qudit-trajectories", "density", "aer", "aer-trajectories", "mps"],
)
@pytest.mark.slow
def test_no_steps_measure_the_start(engine, cli):
    flags = "--lattice 1x1 --steps 0 --initial magnetic-vacuum --noise dephasing:0.1 --out run"
    assert cli(f"run {flags} --engine {engine} --shots 40")[0] == 0
    result = Result.load("run")
    assert result.time == [0]
    assert_close([result.curve(method).mean for method in result.series], 2, 1e-6)


def test_a_scans_file_takes_a_table(cli):
    Path("scan.toml").write_text(
        'lattice = "1x1"\nengine = "qudit"\n[vary]\ncoupling = [0.3, 0.5]\nsteps = "1..2"\n'
    )
    found = json.loads(cli("scan scan.toml --json")[1])
    assert found["varied"] == ["coupling", "steps"]
    assert json.loads(cli("scan scan.toml --vary dt=0.1,0.2 --json")[1])["varied"] == ["dt"]
    assert "does not use vary" in cli("run scan.toml")[2]


def test_plain_extrapolation_has_an_efficacy_and_its_decay_is_drawn_through_its_values():
    result = d3.run(
        ZNE.replace(methods="noisy,noisy+zne", zne_scales="1,3", zne_form="exponential")
    )
    figure, curve = result.plot_extrapolation(), result.curve("noisy+zne")
    drawn = max(figure.axes[-1].lines, key=lambda line: len(line.get_xdata()))
    values = [
        curve.mean[-1],
        *(s.mean[-1] for s in result.scales["noisy+zne"]["plaquette"].values()),
    ]
    assert_close(np.interp([0, 1, 3], *drawn.get_data()), values, 1e-4)
    assert "noisy+zne" in [text.get_text() for text in figure.axes[-1].get_legend().get_texts()]
    rows = result.to_frame().query("method == 'noisy+zne'")
    assert rows["efficacy"].iloc[-1] == d3.protection_efficacy(result, "noisy+zne")[-1] > 0
    assert "noisy+zne" in result.summary(details=True).partition("efficacy")[2]
