"""`plan`: what a run would cost and give, with nothing sent."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.base import Backend
from qiskit_d3.hardware.backends.choosing import BackendChoice
from qiskit_d3.hardware.backends.ibm.account import NoAccountError, ServiceError
from qiskit_d3.hardware.backends.ibm.devices import open_snapshot
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.hardware.plans.scan import ScanPlan, points_of
from qiskit_d3.hardware.verdict import PILOT_FILE, PilotReport
from qiskit_d3.phases import announce
from qiskit_d3.programs.costs import faults_of_a_layer
from qiskit_d3.storage.saving import as_path
from qiskit_d3.targets.snapshots import snapshot_name


def check_arguments(experiment: Experiment, options: Options | None) -> Options:
    require_type("experiment", experiment, Experiment, 'Experiment(lattice="2x1")')
    if options is None:
        return Options()
    require_type("options", options, Options, "Options(noiseless=True)")
    return options


def with_pilot(
    points: list[Experiment], folder: str | Path | None, choice: BackendChoice
) -> list[Experiment]:
    """With the choices of the pilot in `folder`, if there is one."""
    if folder is None:
        return points
    folder = as_path("pilot", folder)
    if not (folder / PILOT_FILE).exists():
        raise InputError(
            f"{folder} has no {PILOT_FILE}; name the --out folder of a pilot, and collect it first"
        )
    report = PilotReport.load(folder)
    if snapshot_name(report.backend) != snapshot_name(choice.name):
        raise InputError(f"the pilot in {folder} ran on {report.backend}, not on {choice.name}")
    return [*map(report.applied_to, points)]


def _rank_chips(made: Plan) -> None:
    """Rank the account's chips. One that cannot hold the lattice is left out."""
    setup, faults = made.setup, {}
    try:
        for chip in made.backend.chips_of_the_account():
            announce(f"trying {chip.name}")
            qubits = setup.noise.qubits if chip.name == made.backend.name else None
            there = replace(setup, noise=replace(setup.noise.of_source(chip), qubits=qubits))
            with suppress(InputError):
                faults[chip.name] = faults_of_a_layer(there)
    except (ServiceError, InputError) as error:
        made.notes.append(f"Not all chips of the account could be compared: {error}")
    made.chips = dict(sorted(faults.items(), key=lambda entry: entry[1]))
    if faults.get(made.backend.name, 0) > min(faults.values(), default=0):
        best = next(iter(made.chips))
        made.notes.append(
            f"{best} is the account's best chip for this run: a layer has {faults[best]:.2g} "
            f"faults there, and {faults[made.backend.name]:.2g} on {made.backend.name}."
        )


def plan(
    experiment: Experiment | Mapping[str, Any],
    backend: str | BackendV2 | None = None,
    *,
    vary: Mapping[str, object] | None = None,
    together: str | Sequence[str] = (),
    sampler: BaseSamplerV2 | None = None,
    options: Options | None = None,
    pilot: str | Path | None = None,
    account: str | None = None,
    service: Any = None,
) -> Plan | ScanPlan:
    """Compile `experiment` for `backend`, and say what it would cost. Nothing is sent.

    A job's QPU time is estimated as ``2 s + Σ shots × (repetition delay + duration)`` over its
    circuits.

    Args:
        experiment: What to run. The backend takes the place of its engine and noise.
        backend: ``ibm_NAME`` for a device; ``fake_NAME`` or ``NAME`` for its snapshot;
            ``files`` for a machine that takes files; or any ``BackendV2``. The default is the
            backend of `sampler`, or else the snapshot of the experiment's ``device:NAME`` noise.
            With no account, a device is planned on its snapshot.
        vary: The values of a scan, as for `scan`.
        together: Those of its keys that go side by side.
        sampler: Your own ``SamplerV2``, to run the circuits in place of the backend's usual one.
            With no backend, they are compiled for all-to-all connectivity.
        options: How the run is carried out, as `Options` describes.
        pilot: The folder of a `pilot`, whose choices and noise factor replace the experiment's.
        account: The name of an account saved with Runtime. The default is Runtime's default.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The jobs, their cost, and a forecast of what they would give. With `vary`, a `ScanPlan`.

    Raises:
        InputError: If the backend cannot run the experiment with these options.
        ServiceError: If IBM cannot be asked for the device's calibration.
    """
    varied, points = points_of(experiment, vary, together)
    options = check_arguments(points[0], options)
    choice = BackendChoice(points[0], backend, sampler, account, service)
    plans = []
    for point in with_pilot(points, pilot, choice):
        opened, notes = opened_or_its_snapshot(point, choice, options)
        plans.append(Plan(point, opened, options))
    made = ScanPlan(varied, plans) if varied else plans[0]
    _rank_chips(plans[0])
    if notes:
        made.notes[:0] = notes
    return made


def opened_or_its_snapshot(
    experiment: Experiment, choice: BackendChoice, options: Options
) -> tuple[Backend, list[str]]:
    """With no account, a device's snapshot stands in for it, and a note says so."""
    try:
        return choice.open(experiment, options), []
    except NoAccountError as missing:
        if choice.names_an_account:
            raise
        try:
            snapshot = open_snapshot(f"fake_{snapshot_name(choice.name)}")
        except InputError:
            raise missing from None
    return snapshot, [
        f"No IBM account is saved, so this plan is for the snapshot of {choice.name}."
    ]
