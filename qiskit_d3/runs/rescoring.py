"""Reading a record's outcomes for other methods, radii, observables or noise scales."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.base import Folded
from qiskit_d3.records.record import Record, stored_experiment
from qiskit_d3.tallies.sums import Key, Label

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting
    from qiskit_d3.programs.tasks import Task

_RADII = ("leakage_radius", "dps_radius", "psv_radius")
#: The settings that can change after a run.
CHANGEABLE = ("methods", "observables", "zne_form", "zne_scales", *_RADII)

T = TypeVar("T")
#: For a method's observable and measurement, the method and the measurement whose tallies give it.
Sources = dict[tuple[str, str, Label], tuple[str, Label]]


def changed(record: Record, changes: Mapping[str, Any]) -> tuple[dict[str, Any], Setup]:
    """The settings with these `changes`, and what ran with the measurements that they ask for."""
    for key in changes.keys() - {*CHANGEABLE}:
        raise unknown("setting of an analysis", key, CHANGEABLE)
    ran, typed = record.setup, stored_experiment(record.settings).replace(**changes)
    wanted = resolve(typed, ran.quench.fit).measurements
    if any(measurement.evolution.checked for _, measurement in wanted.requests):
        rounds = zip(wanted.schedule.rounds, ran.measurements.schedule.rounds, strict=True)
        if any(set(needed) - set(done) for needed, done in rounds):
            raise InputError("that needs checks which the run has left out, for its dps_radius")
    setup = replace(ran, measurements=replace(wanted, schedule=ran.measurements.schedule))
    if "hardware" in record.facts and IDEAL in wanted.names:
        setup = setup.without_ideal()
    return {**record.settings, **{key: typed.stored()[key] for key in changes}}, setup


def rescored(record: Record, wanted: Setup) -> list["Task"]:
    """The tasks that ran, each with those of the `wanted` scores that it can give.

    A score that the run had keeps its own shots. Any other takes all those of its circuit.
    """
    from qiskit_d3.programs.tasks import plan_tasks  # the qudit engines need no Qiskit

    ran = record.tasks()
    tasks = {task.name: replace(task, settings={}) for task in ran}
    for task in plan_tasks(wanted):
        for key, setting in task.settings.items():
            # An Estimator has returned the means of one observable, and no shots.
            serving = [
                own
                for own in ran
                if _circuit(own) == _circuit(task)
                and (not own.by_estimator or own.name.endswith(f"/{key.observable}"))
            ]
            if not serving:
                raise _not_run(key.method, key.observable, key.noise_scale, "no circuit that gives")
            for own in [own for own in serving if key in own.settings] or serving:
                if record.holds != "shots":
                    _require_drawn(own, key, setting, by_place=record.holds == "drawn places")
                tasks[own.name].settings[key] = setting
    return list(tasks.values())


def _circuit(task: "Task") -> tuple:
    return task.evolution._replace(folds=Folded(task.evolution.noise_scale)), task.setting.name


def _require_drawn(ran: "Task", key: Key, setting: "MeasurementSetting", by_place: bool) -> None:
    def places(setting: "MeasurementSetting") -> list[set[int]]:
        return [set(part.qubits) for part in setting.places or [setting]]

    drawn = [place for own in ran.settings.values() for place in places(own)]
    inside = all(any(own <= place for place in drawn) for own in places(setting))
    if setting.reads_syndrome or (by_place and not inside):
        lacks = "which check a shot failed" if setting.reads_syndrome else "those qubits"
        raise InputError(
            f"this rehearsal drew its shots from an engine, and did not draw {lacks}, as "
            f"{key.method} of {key.observable} would need. Rehearse with those settings."
        )


def sources(ran: Setup, wanted: Setup) -> Sources:
    """Tallies are scored already, so they serve only the very same measurement."""
    had, asked = ran.measurements, wanted.measurements
    if any(getattr(had, key) != getattr(asked, key) for key in _RADII):
        raise InputError(
            "another radius needs the single shots, which a device keeps, and the engine aer with "
            "keep_shots"
        )
    found = {}
    for name, method in asked.methods.items():
        own_first = sorted(had.names, key=lambda other: other != name)
        for label, measurement in method.requests().items():
            equal = [
                (other, its_label)
                for other in own_first
                for its_label, its in had.methods[other].requests().items()
                if its == measurement
            ]
            for observable in asked.measured:
                if not equal or observable not in had.measured:
                    lacks = "no single shots, and has not tallied"
                    raise _not_run(name, str(observable), label.noise_scale, lacks)
                found[name, str(observable), label] = equal[0]
    return found


def renamed(by_key: Mapping[Key, T], found: Sources) -> dict[Key, T]:
    return {
        key._replace(method=method, **label._asdict()): value
        for (method, observable, label), source in found.items()
        for key, value in by_key.items()
        if key.observable == observable and (key.method, key.label) == source
    }


def _not_run(method: str, observable: str, scale: float, lacks: str) -> InputError:
    where = f" at the noise scale {scale:g}" if scale > 1 else ""
    return InputError(f"the run has {lacks} {method} of {observable}{where} in that way")
