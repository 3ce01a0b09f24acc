import numpy as np
import pytest
from density import LINK
from helpers import settings_of
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.experiment import resolve
from qiskit_d3.methods import VERIFICATIONS
from qiskit_d3.methods.base import variance
from qiskit_d3.methods.zne import FORMS, scrambled_score
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Label

PAPER = Experiment(noise="depolarizing:0.001", methods="psv+zne", engine="aer")
(PLAQUETTE,) = resolve(PAPER).measurements.measured
BACKGROUND = np.array([49, 4, 0]) / 4096  # Tr Π and Tr OΠ over the 4096 states of 12 qubits


def mixed(share, value):
    """The mean score, if all but this `share` of the shots are scrambled."""
    return share * np.array([1, value, 0]) + (1 - share) * BACKGROUND


def extrapolate(form, means, error=0.001, name="psv+zne"):
    covariance = np.diag([error**2, error**2, 0])
    moments = {
        Label(scale): Moments(np.array(mean), covariance, 1e6) for scale, mean in means.items()
    }
    method = resolve(
        PAPER.replace(methods=name, zne_form=form, zne_scales=list(means))
    ).measurements.methods[name]
    return method.estimate(moments, PLAQUETTE), method, moments


@pytest.mark.parametrize("variant", ["tree", "cliques"])
def test_the_background_is_that_of_the_fully_mixed_state(variant):
    settings = settings_of(PAPER.replace(psv=variant), "psv")
    weight, value, _ = np.mean([scrambled_score(setting) for setting in settings], axis=0)
    assert weight == pytest.approx(BACKGROUND[0])
    if variant == "tree":  # the cliques read the plaquette from two ancillas, now random too
        assert value == pytest.approx(BACKGROUND[1])


def test_a_line_combines_the_scales_and_their_error_bars():
    estimate, _, moments = extrapolate("linear", {1: [0.5, 0.4, 0], 2: [0.25, 0.15, 0]})
    once, twice = (entry.estimate(3) for entry in moments.values())
    assert estimate.mean == pytest.approx(2 * once.mean - twice.mean)
    assert estimate.stderr == pytest.approx(np.hypot(2 * once.stderr, twice.stderr))
    assert estimate.acceptance == 0.5


def test_the_background_is_taken_out_and_the_error_bar_is_the_scatter():
    means = {s: mixed(0.3**s, 0.9 - 0.2 * s) for s in (1, 1.5, 2)}
    estimate, method, moments = extrapolate("subtracted", means)
    assert estimate.mean == pytest.approx(0.9)
    assert estimate.stderr**2 == pytest.approx(variance(method, moments, PLAQUETTE))
    rng, drawn = np.random.default_rng(0), []
    for _ in range(400):
        shifted = {
            s: Moments(m.mean + 0.001 * rng.normal(size=3), m.covariance)
            for s, m in moments.items()
        }
        drawn.append(method.estimate(shifted, PLAQUETTE).mean)
    assert np.std(drawn) == pytest.approx(estimate.stderr, rel=0.12)


@pytest.mark.parametrize("form", ["linear", "subtracted"])
@pytest.mark.parametrize("group", ["D3", "Q8"])
def test_with_no_noise_every_form_gives_the_ideal_curve(form, group):
    quiet = {"noise": "depolarizing:1e-12", "engine": "density", "steps": 1}
    result = run(PAPER.replace(lattice="1x1", group=group, zne_form=form, **quiet))
    assert result.curve("psv+zne").mean == pytest.approx(result.exact["plaquette"], abs=1e-8)


def test_the_extrapolation_error_reaches_a_true_decay():
    def decayed(scale):
        return 4 / 49 + (0.9 - 4 / 49) * np.exp(-0.4 * scale)

    means = {s: mixed(0.3**s, decayed(s)) for s in (1, 2)}
    estimate, *_ = extrapolate("subtracted", means)
    assert estimate.mean + estimate.extrapolation_error == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("form", "second", "reason"),
    [
        ("subtracted", [0.0125, 0.002, 0], "random outcomes at noise scale 2"),
        ("linear", [0.001, 0.001, 0], "zero within its error; take more shots at noise scale 2"),
    ],
)
def test_a_fit_that_the_data_cannot_support_is_null(form, second, reason):
    estimate, *_ = extrapolate(form, {1: [0.5, 0.4, 0], 2: second})
    assert estimate.mean is estimate.stderr is None
    assert reason in estimate.reason


@pytest.mark.parametrize(("gate", "qubits"), [("u", 1), ("cx", 2)])
def test_the_noise_of_any_gate_is_removed_and_the_rest_is_estimated(gate, qubits):
    def biases(strength):
        (noise := NoiseModel()).add_all_qubit_quantum_error(
            depolarizing_error(strength, qubits), gate
        )
        result = run(LINK.replace(engine="density", noise=noise, methods="dps,dps+zne,psv,psv+zne"))
        ideal = result.exact["occupation:0"][-1]
        return result, {m: abs(result.curve(m).mean[-1] - ideal) for m in result.series}

    (result, bias), (_, at_half) = biases(0.001), biases(0.0005)
    for method in ("dps", "psv"):
        # A line takes out the first order in the noise, and leaves the second.
        orders = [np.log2(bias[m] / at_half[m]) for m in (method, f"{method}+zne")]
        assert np.round(orders).tolist() == [1, 2]
        assert 0 < result.curve(f"{method}+zne").extrapolation_error[-1] < bias[method]
    assert not result.notes


@pytest.mark.parametrize("scales", ["2,3", "1", "1,1", "1,0.5", "1,nan", "one,two", 2, "1,20"])
def test_bad_scales_are_refused(scales):
    with pytest.raises(InputError, match="zne_scales"):
        PAPER.replace(zne_scales=scales)


@pytest.mark.parametrize("scales", ["1,1.2", "1,1.2,1.4", "1,1.6,1.8", "1,2,2.2"])
def test_scales_may_be_exactly_as_close_as_the_refusal_says(scales):
    assert ",".join(map(str, PAPER.replace(zne_scales=scales).zne_scales)) == scales


def test_an_exponential_finds_the_start_of_a_decay_and_its_error_bar_is_the_scatter():
    means = {scale: np.array([1, -0.9 * np.exp(-0.7 * scale), 0]) for scale in (1, 2, 3)}
    estimate, *_ = extrapolate("exponential", means, name="noisy+zne")
    assert (estimate.mean, estimate.reason) == (pytest.approx(-0.9), None)
    rng = np.random.default_rng(0)
    drawn = ({s: m + 0.001 * rng.normal(size=3) for s, m in means.items()} for _ in range(400))
    scatter = np.std([extrapolate("exponential", d, name="noisy+zne")[0].mean for d in drawn])
    assert estimate.stderr == pytest.approx(scatter, rel=3 / np.sqrt(2 * 400))


@pytest.mark.parametrize("values", [(0.004, -0.003), (0.02, 0.012), (0.0, 0.0)])
def test_where_no_decay_can_be_seen_the_exponential_is_a_line_and_says_so(values):
    means = {scale: [1, value, 0] for scale, value in enumerate(values, 1)}
    estimate, *_ = extrapolate("exponential", means, name="noisy+zne")
    assert estimate.mean == pytest.approx(2 * values[0] - values[1])
    assert "the curve is a line" in estimate.reason


@pytest.mark.parametrize("last", [0.002, -0.05])
def test_a_signal_that_is_gone_at_the_highest_scale_gives_no_exponential(last):
    estimate, *_ = extrapolate("exponential", {1: [1, 0.2, 0], 2: [1, last, 0]}, name="noisy+zne")
    assert (estimate.mean, "signal is gone" in estimate.reason) == (None, True)


@pytest.mark.parametrize("inner", VERIFICATIONS)
def test_extrapolation_wraps_any_method(inner):
    """The scale 3 runs each gate thrice. Depolarizing errors commute with it, and so add up."""
    experiment = LINK.replace(engine="density", steps=1, methods=inner, zne_scales="1,3")
    once, thrice = (
        run(experiment.replace(noise=f"depolarizing:{1 - 0.995**runs}")).to_numpy(inner).mean
        for runs in (1, 3)
    )
    result = run(
        experiment.replace(noise="depolarizing:0.005", methods=f"{inner}+zne", zne_form="linear")
    )
    assert result.curve(f"{inner}+zne").mean == pytest.approx(1.5 * once - 0.5 * thrice)
    assert ("acceptance" in result.series[f"{inner}+zne"]) == (inner != "noisy")


@pytest.mark.parametrize(("method", "group"), [("noisy+zne", "D3"), ("leakage+zne", "Q8")])
def test_where_every_shot_is_kept_no_background_is_subtracted(method, group):
    experiment = LINK.replace(engine="density", noise="depolarizing:0.01", steps=1, group=group)
    line, less = (run(experiment.replace(methods=method, zne_form=f)) for f in FORMS[:2])
    assert less.series == line.series


def test_a_value_that_crosses_that_of_a_scrambled_state_is_still_extrapolated():
    """A site holds one fermion on average, both at this time and when it is scrambled."""
    crossing = Experiment(lattice="1x0", boundary="open", mass=0.5, group="D4", dt=0.5, steps=2)
    crossing = crossing.replace(observables="occupation:0", noise="depolarizing:0.002,0,0.02")
    result = run(crossing.replace(engine="density", methods="noisy+zne", zne_scales="1,3"))
    assert result.curve("noisy+zne").mean[2] == pytest.approx(
        result.exact["occupation:0"][2], abs=0.02
    )
