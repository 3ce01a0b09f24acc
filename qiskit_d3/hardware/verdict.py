"""From a pilot's outcomes to advice: the best trial, the chip's noise factor, and a forecast."""

import math
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.experiment import describe
from qiskit_d3.experiment.noise import Calibration
from qiskit_d3.hardware.record import outcomes
from qiskit_d3.hardware.record.folder import RunFolder
from qiskit_d3.hardware.record.jobs import Trial
from qiskit_d3.hardware.record.ledger import measured_part
from qiskit_d3.methods.zne.background import scrambled_score
from qiskit_d3.programs.tasks import shots_by_tally
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.files import read_stored
from qiskit_d3.results.result import ACCEPTANCE, Result
from qiskit_d3.runs.budget import quick_tallies, share_shots
from qiskit_d3.runs.chances import on_fast_engine, tallies_of
from qiskit_d3.storage.versions import versions

PILOT_FILE, FORMAT = "pilot.json", 1

#: With a smaller share of sound shots, verification keeps mostly faults that it cannot see.
_LEAST_SIGNAL = 0.1
_FACTORS = 0.1, 10.0
_MOST_SIMULATIONS, _CLOSE_ENOUGH = 4, 0.15
_TRAJECTORIES_FOR_THE_FACTOR, _TRAJECTORIES_FOR_THE_FORECAST = 48, 12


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
        theirs = Experiment(**self.experiment).model
        if (theirs.lattice, theirs.num_qubits) != (
            experiment.model.lattice,
            experiment.model.num_qubits,
        ):
            raise InputError(
                f"the pilot placed the {theirs.num_qubits} qubits of the {theirs.lattice} lattice, "
                "and this run has others; make a pilot of this run"
            )
        choices = self.trials[self.best].settings
        if choices["decoupling"] == "off" and experiment.decoupling in (None, "auto"):
            choices["decoupling"] = "auto"  # circuits with checks wait longer, and were not tried
        return experiment.replace(**choices, noise_factor=self.noise_factor or 1)

    def to_json(self) -> str:
        """The text of ``pilot.json``."""
        return self.model_dump_json(indent=1) + "\n"

    def __str__(self) -> str:
        return self.verdict


def report_of(folder: RunFolder, notes: Sequence[str]) -> PilotReport:
    """That of a pilot whose outcomes are all saved."""
    ledger, probe = folder.ledger, folder.ledger.read_experiment()
    assert ledger.pilot
    trials, tasks = [], ledger.tasks()
    for number, trial in enumerate(ledger.pilot.trials):
        batches = outcomes.read_batches(folder.path, ledger.jobs, tasks, number)
        tallies = outcomes.tally(batches, ledger.jobs, tasks, probe.steps)
        (mean,), (stderr,) = analyse(probe, tallies).to_numpy("psv", ACCEPTANCE)[1:]
        trials.append(TrialResult(**dict(trial), acceptance=mean, stderr=stderr))
    chosen = _best(trials, lambda t: t.qubits), _best(trials, lambda t: t.suppression)
    best = next(trial for trial in trials if (trial.qubits, trial.suppression) == chosen)
    report = PilotReport(
        backend=ledger.backend,
        calibrated=ledger.jobs[0].attempts[-1].calibrated,
        experiment=ledger.pilot.experiment,
        step=probe.points[0],
        trials=trials,
        best=trials.index(best),
        notes=list(notes),
    )
    noise = Calibration(ledger.backend, ledger.pilot.calibration.target())
    if found := _noise_factor(probe.replace(noise=noise, **best.settings), best):
        report.noise_factor, report.noise_factor_stderr = found
        whole = measured_part(report.applied_to(Experiment(**report.experiment)))
        _add_forecast(report, _forecast(whole.replace(noise=noise)))
    report.go, report.verdict = _verdict(report, Experiment(**report.experiment))
    return report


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


def _noise_factor(probe: Experiment, trial: TrialResult) -> tuple[float, float] | None:
    """With its error. −ln(acceptance) is nearly linear in it, so a few secants find it."""
    acceptance = max(trial.acceptance, trial.stderr)
    wanted, factor, tried = -math.log(acceptance), 1.0, [(0.0, 0.0)]
    for _ in range(_MOST_SIMULATIONS):
        fast = on_fast_engine(probe.replace(noise_factor=factor), _TRAJECTORIES_FOR_THE_FACTOR)
        if fast is None:
            return None
        (mean,), (stderr,) = analyse(fast[0], tallies_of(*fast)).to_numpy("psv", ACCEPTANCE)[1:]
        (before, faults_before), faults = tried[-1], -math.log(mean)
        tried.append((factor, faults))
        # Sampling may spoil a short secant. The line from no noise is then the better guess.
        slope = max((faults - faults_before) / (factor - before), faults / factor / 4)
        factor, last = float(np.clip(factor + (wanted - faults) / slope, *_FACTORS)), factor
        if abs(factor - last) <= _CLOSE_ENOUGH * last:
            break
    error = math.hypot(trial.stderr / acceptance, stderr / mean) / slope
    return round(factor, 3), error


def _forecast(whole: Experiment) -> Result | None:
    """A simulation that has the error bars of the run's own shots."""
    if (tallies := quick_tallies(whole)) is not None:
        return analyse(whole, tallies, planned_shots=shots_by_tally(whole, share_shots(whole)))
    if (fast := on_fast_engine(whole, _TRAJECTORIES_FOR_THE_FORECAST)) is None:
        return None
    shots = shots_by_tally(whole, share_shots(whole))
    return analyse(fast[0], tallies_of(*fast), planned_shots=shots)


def _add_forecast(report: PilotReport, forecast: Result | None) -> None:
    for method, curves in forecast.series.items() if forecast else ():
        first = next(iter(curves.values()))
        report.error_bars[method] = first.expected_stderr or [None] * len(first.mean)
        if ACCEPTANCE in curves:
            report.acceptance[method] = curves[ACCEPTANCE].mean


def _least_acceptance(experiment: Experiment, name: str) -> float:
    """Some scrambled shots pass any final readout, and they are no signal. Few pass checks."""
    method, scrambled = experiment.method(name), 0.0
    if method.verifies and not method.checked:
        settings = method.settings(experiment.measured[0])
        scrambled = float(np.mean([scrambled_score(setting)[0] for setting in settings]))
    return scrambled + _LEAST_SIGNAL * (1 - scrambled)


def _verdict(report: PilotReport, whole: Experiment) -> tuple[bool, str]:
    """On the run's last method, which is the one that it recommends."""
    found = report.trials[report.best].acceptance
    if found < _least_acceptance(whole, "psv"):
        return False, (
            f"Do not spend the time on this run. Already at step {report.step}, PSV's acceptance "
            f"is only {found:.2g}. Take another chip or day."
        )
    if not report.error_bars:
        return True, (
            f"The chip reaches step {report.step}, where PSV's acceptance is {found:.2g}. The full "
            "run is too large to forecast."
        )
    method, bars = list(report.error_bars.items())[-1]
    kept, least = report.acceptance.get(method, [1.0] * len(bars)), _least_acceptance(whole, method)
    chip = f"The chip has {report.noise_factor:.2g} times the faults that it states."
    lost = [
        point
        for point, share, bar in zip(whole.points, kept, bars, strict=True)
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
