"""From a record to its result: for a run, for `collect`, and for a second look."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_d3.engines.noiseless import (
    continuous_curves,
    continuous_line,
    ground_state_notes,
    ideal_curves,
)
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import initial_notes
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.bias import TYPICAL_NOISE, StatedFaults
from qiskit_d3.records import folder as folders
from qiskit_d3.records import record
from qiskit_d3.records.record import Record, Scored, has_own_noise
from qiskit_d3.results.analysis import Analysis, PlannedShots, References, analyse_tallies
from qiskit_d3.results.data import RESULT_FILE, CalibrationRecord, Curves, Line, Series
from qiskit_d3.results.drift import widened
from qiskit_d3.results.plausibility import without_refuted
from qiskit_d3.results.raw import RawShots
from qiskit_d3.results.result import Result
from qiskit_d3.results.step_errors import fit_notes
from qiskit_d3.runs import rescoring
from qiskit_d3.storage import migrations
from qiskit_d3.storage.cache import cached
from qiskit_d3.storage.migrations import versions
from qiskit_d3.storage.saving import as_path
from qiskit_d3.tallies.sums import Tallies

_VERSIONS = versions("qiskit", "qiskit-aer", "numpy", "scipy")


def analyse(folder: str | PathLike, *, out: str | PathLike | None = None, **changes: Any) -> Result:
    """Read a run's outcomes again, in another way. Nothing runs, and nothing is overwritten.

    Any run allows another `zne_form`, fewer `zne_scales`, and ``psv`` from ``psv+zne``. Single
    shots also allow any method, radius or observable that needs no other circuit. A device keeps
    those, and so does the engine ``aer`` with `keep_shots`.

    Args:
        folder: The `out` of `run` or of `hardware.submit`.
        out: A new folder for the result, its table and its plot.
        changes: Any of ``methods``, ``observables``, ``zne_form``, ``zne_scales``,
            ``leakage_radius``, ``dps_radius`` and ``psv_radius``.

    Returns:
        The result, whose settings hold the changes.

    Raises:
        InputError: If the outcomes do not allow that, or `out` already holds a result.
    """
    source = as_path("folder", folder)
    source = source.parent if source.name == RESULT_FILE else source
    target = None if out is None else as_path("out", out)
    if target and target.is_dir() and any(target.iterdir()):
        raise InputError(f"{target} is not empty; name a new folder for the analysis")
    record, stored = _read(source)
    references = None
    if stored:
        references = References(stored.exact, stored.continuous, stored.continuous_line)
        as_it_ran = result_of(record, {}, references)
        _require_values_of(stored, as_it_ran, source)
        # Only the run itself knew these.
        notes = [note for note in stored.notes if note not in as_it_ran.notes]
        record = replace(record, notes=[*record.notes, *notes])
    result = result_of(record, changes, references)
    if target:
        with folders.claim(target):
            folders.write_result(target, result)
    return result


def _read(folder: Path) -> tuple[Record, Result | None]:
    """The record, and the result that has been made of it."""
    if not (folder / folders.LEDGER_FILE).exists():
        return record.read_record(folder, stored := Result.load(folder)), stored
    from qiskit_d3.records.backend_run import RunFolder  # the qudit engines need no Qiskit
    from qiskit_d3.records.ledger import Ledger

    run = RunFolder(folder, Ledger.load(folder))
    result, jobs = run.stored_result()
    if run.ledger.pilot or not run.saved:
        raise InputError(f"{folder} holds a pilot, or no outcomes yet; use hardware collect")
    return run.record(jobs or run.saved), result


def _require_values_of(stored: Result, again: Result, folder: Path) -> None:
    """The record must give the values in the file, but for those that a release got wrong."""
    mended = ["psv+zne"] if migrations.is_oversubtracted(dict(stored)) else []
    for method in stored.series.keys() - mended:
        for name in stored.series[method]:
            ours, theirs = (result.to_numpy(method, name).mean for result in (again, stored))
            if "+zne" in method:  # an earlier release may have extrapolated scrambled shots
                theirs[np.isnan(ours)] = np.nan
            if not np.allclose(ours, theirs, rtol=1e-7, atol=1e-9, equal_nan=True):
                raise InputError(
                    f"the outcomes in {folder} do not give the {method} {name} of {RESULT_FILE}, "
                    "so they are not just that result's. Run or collect it again to mend that."
                )


def result_of(
    record: Record, changes: Mapping[str, Any], references: References | None = None
) -> Result:
    """Its result, with these `changes` to how it is read. `references` may be known already."""
    settings, setup = record.settings, record.setup
    if changes:
        settings, setup = rescoring.changed(record, changes)
    scored, planned_shots = _scored(record, setup)
    notes = [
        *record.notes,
        *(ground_state_notes(setup) if references is None else ()),
        *scored.notes,
    ]
    if references is None or set(setup.measurements.reported) - {
        *record.setup.measurements.reported
    }:
        references = reference_curves(setup)
    faults = record.faults
    if faults is None:
        assumed = setup.noise.of_source(TYPICAL_NOISE) if setup.noise.on_gates else setup.noise
        faults = stated_faults(replace(setup, noise=assumed))
    analysis = analyse_tallies(setup, scored.tallies, planned_shots, references, faults)
    notes += _notes_on_total_errors(analysis, record, setup)
    series, drift_notes = widened(analysis.series, setup, scored.orders)
    if "hardware" in record.facts and migrations.checks_its_values(record.facts["versions"]):
        series, refutals = without_refuted(series, analysis, setup, references.exact)
        notes += refutals
    if IDEAL in settings["methods"] and IDEAL not in series:
        if references.exact:
            exact = {name: Series.exact(values) for name, values in references.exact.items()}
            series = {IDEAL: exact, **series}
        else:
            notes.append(
                "ideal is left out: the lattice is too large to compute, and no device is ideal."
            )
    settings, quench = {**settings, **record.stated}, setup.quench
    facts = {**record.facts, "versions": record.facts.get("versions", {}) | _VERSIONS}
    return Result._with_shots(
        RawShots(scored.tallies.raw_arrays())
        if settings["keep_shots"] and scored.tallies.raw
        else None,
        experiment=settings,
        time=[step * quench.dt for step in quench.points],
        series=series,
        scales=analysis.scales,
        fit=quench.fit,
        faults=record.faults,
        notes=[*notes, *_notes_on(setup), *analysis.notes, *drift_notes],
        **references._asdict(),
        **facts,
    )


def _scored(record: Record, setup: Setup) -> tuple[Scored, PlannedShots | None]:
    """The outcomes under the scores of `setup`, and the shots that a result should name."""
    ran, tasks, sources = record.setup, None, None
    is_changed = setup.measurements != ran.measurements
    if is_changed and record.holds == "tallies":
        sources = rescoring.sources(ran, setup)
    elif is_changed:
        tasks = rescoring.rescored(record, setup)
    scored = record.score(tasks)
    if sources:
        tallies = Tallies(setup.quench.steps)
        tallies.grams = rescoring.renamed(scored.tallies.grams, sources)
        tallies.slopes = rescoring.renamed(scored.tallies.slopes, sources)
        scored = scored._replace(tallies=tallies)
    if not (setup.budget.is_shared or setup.engine.kind.predicts_shots):
        return scored, None

    from qiskit_d3.programs.tasks import shots_by_tally  # the qudit engines need no Qiskit
    from qiskit_d3.runs.budget import share_shots

    # An exact engine took no shots, so it predicts those that a run of `setup` would plan.
    if not scored.shots or (is_changed and setup.engine.kind.predicts_shots):
        steering = scored.tallies if has_own_noise(record.settings) else None
        return scored, shots_by_tally(setup, share_shots(setup, steering))
    planned = shots_by_tally(ran, scored.shots, tasks or record.tasks())
    return scored, rescoring.renamed(planned, sources) if sources else planned


def _notes_on_total_errors(analysis: Analysis, record: Record, setup: Setup) -> list[str]:
    curves = [own for own in map(analysis.curve, analysis.series) if own.total_error]
    notes = []
    if curves and record.faults is None and setup.noise.on_gates:
        notes.append(
            "This run records no errors of its machine, so the total errors assume the noise "
            f"{TYPICAL_NOISE}."
        )
    if any(not (curve.step_error or curve.fit_error) for curve in curves):
        notes.append("The total errors leave out the Trotter error, which is too costly to find.")
    return notes


def _notes_on(setup: Setup) -> list[str]:
    notes = [*initial_notes(setup.quench.start, setup.model), *fit_notes(setup.quench)]
    if "leakage" in setup.measurements.names and (group := setup.model.group).order == 2**3:
        notes.append(
            f"leakage has nothing to drop, and equals noisy: {group} leaves no code unused."
        )
    return notes


def reference_curves(setup: Setup) -> References:
    """The ideal curves and those of continuous time, where they can be had quickly."""
    ideal = ideal_curves(setup)
    has_own_ideal = setup.engine.kind.has_long_ideal and "ideal" in setup.measurements.names
    if not ideal and setup.engine.kind.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        # A plan computes them too, to say whether its result will have them.
        key = "ideal", setup.quench, setup.measurements.measured, setup.engine[1:]
        ideal = cached(key, partial(long_lattice_curves, setup))
    return References(_reported(setup, ideal), *_in_continuous_time(setup))


def _in_continuous_time(setup: Setup) -> tuple[Curves, Line | None]:
    """At the time points, and if it is cheap also between them."""
    times, fine = continuous_line(setup)
    if not fine:
        return _reported(setup, continuous_curves(setup)), None
    fine, points = _reported(setup, fine), setup.quench.points
    parts = (len(times) - 1) // points[-1]
    at_points = {name: [values[parts * point] for point in points] for name, values in fine.items()}
    rounded = {name: np.round(values, 6).tolist() for name, values in fine.items()}
    return at_points, Line(time=times.round(9).tolist(), values=rounded)


def stated_faults(setup: Setup) -> StatedFaults:
    """By its noise."""
    noise = setup.noise
    if not noise.on_gates:
        kept, _, _ = noise.step_channel(setup.model.dimension)
        return StatedFaults(start=0.0, layer=-math.log(max(kept, 1e-3)))
    from qiskit_d3.engines.noise import gate_noise  # they need Qiskit
    from qiskit_d3.programs.costs import faults_of_the_pieces

    if noise.kind != "custom":
        return faults_of_the_pieces(setup)
    errors = gate_noise(setup)
    return faults_of_the_pieces(setup, errors.compiler, errors.faults_in)


def calibration_record(setup: Setup) -> CalibrationRecord | None:
    if not setup.noise.is_of_device:
        return None
    from qiskit_d3.programs.target import calibration_of  # it needs Qiskit

    used = calibration_of(setup.noise)
    assert used
    return CalibrationRecord(device=used.name, date=used.date, digest=used.digest)


def _reported(setup: Setup, measured: Curves) -> Curves:
    return {
        str(each): each.from_scored(
            [np.array(measured[str(part)]) for part in each.scored]
        ).tolist()
        for each in (setup.measurements.reported if measured else ())
    }
