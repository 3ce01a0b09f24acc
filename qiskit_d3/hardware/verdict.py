"""From a pilot's outcomes to advice: the best trial, the chip's noise factor, and a forecast."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.noise import ChipCalibration
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.verification import Verification
from qiskit_d3.methods.zne import scrambled_score
from qiskit_d3.records.backend_run import RunFolder
from qiskit_d3.records.jobs import Trial
from qiskit_d3.records.record import stored_experiment
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.data import ACCEPTANCE
from qiskit_d3.results.files import read_stored
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.runs.prediction import predict
from qiskit_d3.storage.migrations import versions
from qiskit_d3.tallies.sums import Tallies
from qiskit_d3.theory.observables import Observable

PILOT_FILE, FORMAT = "pilot.json", 1

#: With a smaller share of sound shots, verification keeps mostly faults that it cannot see.
_LEAST_SIGNAL = 0.1
_FACTORS = 0.1, 10.0
_MOST_SIMULATIONS, _CLOSE_ENOUGH = 4, 0.15
_TRAJECTORIES_FOR_THE_FACTOR, _TRAJECTORIES_FOR_THE_FORECAST = 48, 12

#: By method, and then by time point.
ByMethod = dict[str, list[float | None]]


class TrialResult(Trial):
    """A trial, with PSV's acceptance there and its error bar."""

    acceptance: float
    stderr: float


class PilotReport(BaseModel):
    """What a pilot has found, and ``pilot.json`` holds.

    Attributes:
        format: The version of the file format.
        versions: That of qiskit-d3 which wrote the file.
        backend: The backend's name.
        calibrated: The date of the calibration to which `noise_factor` refers.
        experiment: The settings of the full run, as they were asked for.
        step: The time point that was measured.
        trials: Each trial's `qubits` and `suppression`, with its `acceptance` and `stderr`.
        best: The number of the trial to use.
        noise_factor: By how much the gate errors and relaxation rates must be multiplied to give
            that trial's acceptance. None if the lattice is too large to simulate.
        noise_factor_stderr: Its one-sigma error.
        acceptance: For each method, by time point, what the full run would have.
        error_bars: Likewise, of the first observable.
        go: Whether the full run is worth its time.
        verdict: That in words.
        notes: What else the reader should know.
    """

    format: int = FORMAT
    versions: dict[str, str] = Field(default_factory=versions)
    backend: str
    calibrated: str
    experiment: dict
    step: int
    trials: list[TrialResult]
    best: int
    noise_factor: float | None = None
    noise_factor_stderr: float | None = None
    acceptance: dict[str, list[float | None]] = {}
    error_bars: dict[str, list[float | None]] = {}
    go: bool = False
    verdict: str = ""
    notes: list[str] = []

    @classmethod
    def load(cls, folder: str | Path) -> "PilotReport":
        """Read the report in a pilot's folder.

        Raises:
            InputError: If there is none, or it is damaged.
        """
        path, content = read_stored(folder, "pilot's report", PILOT_FILE, FORMAT)
        try:
            return cls.model_validate({"versions": {}} | content)
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {describe(error)}") from None

    def applied_to(self, experiment: Experiment) -> Experiment:
        """`experiment` with the best trial's choices, and the noise factor that shares its shots.

        Raises:
            InputError: If the pilot was for another lattice.
        """
        theirs = stored_experiment(self.experiment).model
        if (theirs.lattice, theirs.num_qubits) != (
            experiment.model.lattice,
            experiment.model.num_qubits,
        ):
            raise InputError(
                f"the pilot placed the {theirs.num_qubits} qubits of the {theirs.lattice} lattice, "
                "and this run has others; make a pilot of this run"
            )
        return _with_choices(experiment, self.trials[self.best], self.noise_factor)

    def to_json(self) -> str:
        """The text of ``pilot.json``."""
        return self.model_dump_json(indent=1) + "\n"

    def __str__(self) -> str:
        return self.verdict


def _with_choices(experiment: Experiment, trial: Trial, noise_factor: float | None) -> Experiment:
    choices = trial.settings
    if choices["decoupling"] == "off" and experiment.as_given()["decoupling"] in (None, "auto"):
        del choices["decoupling"]  # circuits with checks wait longer, and were not tried
    return experiment.replace(**choices, noise_factor=noise_factor or 1)


def report_of(folder: RunFolder, notes: Sequence[str]) -> PilotReport:
    """That of a pilot whose outcomes are all saved."""
    ledger, probe, trials = folder.ledger, folder.ledger.setup(), []
    assert ledger.pilot
    for number, trial in enumerate(ledger.pilot.trials):
        mean, stderr = _acceptance(probe, folder.record(folder.saved, number).score(None).tallies)
        trials.append(TrialResult(**dict(trial), acceptance=mean, stderr=stderr))
    chosen = _best(trials, lambda t: t.qubits), _best(trials, lambda t: t.suppression)
    best = next(trial for trial in trials if (trial.qubits, trial.suppression) == chosen)

    calibration = ChipCalibration(ledger.backend, ledger.pilot.calibration.target())

    def on_the_chip(setup: Setup) -> Setup:
        return replace(setup, noise=setup.noise.of_source(calibration))

    factor, factor_stderr = _noise_factor(on_the_chip(probe.with_noise(**best.settings)), best)
    asked = stored_experiment(ledger.pilot.experiment)
    whole = on_the_chip(resolve(_with_choices(asked, best, factor)).without_ideal())
    prediction = factor and (predict(whole) or predict(whole, _TRAJECTORIES_FOR_THE_FORECAST))
    forecast = prediction.analysis(share_shots(whole)).series if prediction else {}
    error_bars, acceptance = {}, {}
    for method, curves in forecast.items():
        first = next(iter(curves.values()))
        error_bars[method] = first.expected_stderr or [None] * len(first.mean)
        if ACCEPTANCE in curves:
            acceptance[method] = curves[ACCEPTANCE].mean
    step = probe.quench.points[0]
    go, verdict = _verdict(whole, step, best.acceptance, acceptance, error_bars)
    return PilotReport(
        backend=ledger.backend,
        calibrated=ledger.jobs[0].attempts[-1].calibrated,
        experiment=ledger.pilot.experiment,
        step=step,
        trials=trials,
        best=trials.index(best),
        noise_factor=factor,
        noise_factor_stderr=factor_stderr,
        acceptance=acceptance,
        error_bars=error_bars,
        go=go,
        verdict=verdict,
        notes=list(notes),
    )


def _acceptance(probe: Setup, tallies: Tallies) -> tuple[float, float]:
    """That of PSV at the one time point, with its error bar."""
    curve = analyse_tallies(probe, tallies).curve(probe.measurements.names[0], ACCEPTANCE)
    mean, stderr = np.array([*curve.mean, *curve.stderr], dtype=float)
    return mean, stderr


def _best(trials: Sequence[TrialResult], choice_of: Callable[[Trial], Hashable]) -> Hashable:
    """The choice with the highest mean acceptance; the first, unless that is an error bar lower."""
    means = {}
    for choice in dict.fromkeys(map(choice_of, trials)):
        own = [trial for trial in trials if choice_of(trial) == choice]
        stderr = math.hypot(*(trial.stderr for trial in own)) / len(own)
        means[choice] = np.mean([trial.acceptance for trial in own]), stderr
    first, best = choice_of(trials[0]), max(means, key=lambda choice: means[choice][0])
    gain = means[best][0] - means[first][0]
    return best if gain > math.hypot(means[best][1], means[first][1]) else first


def _noise_factor(probe: Setup, trial: TrialResult) -> tuple[float | None, float | None]:
    """With its error. −ln(acceptance) is nearly linear in it, so a few secants find it."""
    acceptance = max(trial.acceptance, trial.stderr)
    wanted, factor, tried = -math.log(acceptance), 1.0, [(0.0, 0.0)]
    for _ in range(_MOST_SIMULATIONS):
        prediction = predict(probe.with_noise(factor=factor), _TRAJECTORIES_FOR_THE_FACTOR)
        if prediction is None:
            return None, None
        mean, stderr = _acceptance(prediction.setup, prediction.tallies)
        (before, faults_before), faults = tried[-1], -math.log(mean)
        tried.append((factor, faults))
        # Sampling may spoil a short secant. The line from no noise is then the better guess.
        slope = max((faults - faults_before) / (factor - before), faults / factor / 4)
        factor, last = float(np.clip(factor + (wanted - faults) / slope, *_FACTORS)), factor
        if abs(factor - last) <= _CLOSE_ENOUGH * last:
            break
    error = math.hypot(trial.stderr / acceptance, stderr / mean) / slope
    return round(factor, 3), error


def _least_acceptance(verification: Verification, observable: Observable) -> float:
    """Some scrambled shots pass any final readout, and they are no signal. Few pass checks."""
    scrambled = 0.0
    if verification.verifies and not verification.checks:
        settings = verification.settings(observable)
        scrambled = float(np.mean([scrambled_score(setting)[0] for setting in settings]))
    return scrambled + _LEAST_SIGNAL * (1 - scrambled)


def _verdict(
    whole: Setup, step: int, found: float, acceptance: ByMethod, error_bars: ByMethod
) -> tuple[bool, str]:
    """On the run's last method, which it recommends. PSV's acceptance at `step` was `found`."""
    observable = whole.measurements.measured[0]
    psv = whole.with_measurements(names=("psv",)).measurements.main("psv").verification
    if found < _least_acceptance(psv, observable):
        return False, (
            f"Do not spend the time on this run. Already at step {step}, PSV's acceptance "
            f"is only {found:.2g}. Take another chip or day."
        )
    if not error_bars:
        return True, (
            f"The chip reaches step {step}, where PSV's acceptance is {found:.2g}. The full "
            "run is too large to forecast."
        )
    method, bars = list(error_bars.items())[-1]
    kept = acceptance.get(method, [1.0] * len(bars))
    least = _least_acceptance(whole.measurements.main(method).verification, observable)
    chip = f"The chip has {whole.noise.factor:.2g} times the faults that it states."
    lost = [
        point
        for point, share, bar in zip(whole.quench.points, kept, bars, strict=True)
        if bar is None or (share or 0) < least
    ]
    if lost:
        return False, (
            f"Do not spend the time on this run. {chip} From step {lost[0]} on, {method} would "
            f"keep under {least:.0%} of the shots, and its values would be far off. Take fewer "
            "layers or steps, or another chip or day."
        )
    return True, (
        f"Go ahead. {chip} {method} would keep at least {min(filter(None, kept)):.0%} of the "
        f"shots, with error bars of up to {max(bar or 0 for bar in bars):.2g}."
    )
