"""Recording a run in its folder, and sending the jobs that the folder still lacks."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_d3.errors import InputError, finite_number, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.settings import OPEN_SETTINGS
from qiskit_d3.hardware.backends.base import Backend, ReadyJobs, noise_name
from qiskit_d3.hardware.backends.choosing import BackendChoice
from qiskit_d3.hardware.backends.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.hardware.backends.receiving import read_kept_replies
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.plans.pilot import PILOT_SECONDS, PilotPlan
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.hardware.plans.scan import ScanPlan
from qiskit_d3.hardware.watching import Status, joined, status_of
from qiskit_d3.records import folder as folders
from qiskit_d3.records.backend_run import RunFolder, points_in
from qiskit_d3.records.chunks import STORE_FILE
from qiskit_d3.records.folder import LEDGER_FILE
from qiskit_d3.records.ledger import Entry, Ledger, probe
from qiskit_d3.records.record import stored_experiment
from qiskit_d3.runs.scan import FREE_KEYS, SCAN_FILES, folder_name
from qiskit_d3.runs.settling import with_choices_of
from qiskit_d3.storage.migrations import versions

#: These only steer a rehearsal's simulation, and may change from one call to the next.
_ENGINE_KEYS = ("max_bond", "truncation_tolerance")


class _Waiting(NamedTuple):
    """A `run`, and the `plan` of the jobs that it still lacks."""

    run: RunFolder
    plan: Plan
    jobs: list[Entry]


def dispatch(
    requests: Sequence["Request"],
    out: Path,
    retry_failed: bool,
    confirm: Callable[[Any], bool] | None,
    progress: Callable[[float], None] | None,
) -> Status:
    """Send one run, or the points of a scan under one cap and after one question."""
    first = requests[0]
    if first.cap is not None and finite_number("max_qpu_seconds", first.cap) <= 0:
        raise InputError(f"max_qpu_seconds must be above 0, not {first.cap}")
    for name, function in (("confirm", confirm), ("progress", progress)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {shown(function)}")
    paths = [out]
    if first.varied:
        paths = [out / folder_name(each.experiment.stored(), first.varied) for each in requests]
    first.require_its_scan(out)
    # First, so that bad input leaves no folder behind.
    plans = [
        None if (path / LEDGER_FILE).exists() else request.plan()
        for request, path in zip(requests, paths, strict=True)
    ]
    with ExitStack() as locks:
        for path in dict.fromkeys([out, *paths]):
            locks.enter_context(folders.claim(path))
        earlier = points_in(out)
        runs, problems, waiting = list[RunFolder](), list[str](), list[_Waiting]()
        for request, path, plan in zip(requests, paths, plans, strict=True):
            if plan and not (path / LEDGER_FILE).exists():
                _require_unused(path)
                run = RunFolder(path, _new_ledger(plan, first.varied, len(earlier) + len(runs)))
            else:
                plan, run = None, request.reopen(path)
                problems += _catch_up(run, request.choice.connection, retry_failed)
            runs.append(run)
            wanted = ["unsent", "unconfirmed", *(["failed", "cancelled"] if retry_failed else [])]
            if missing := [job for job in run.ledger.jobs if run.state(job) in wanted]:
                plan = plan or request.plan_again(run, missing)
                plan.jobs = list(missing)
                waiting.append(_Waiting(run, plan, missing))
        if waiting:
            all_runs = [*runs, *(run for run in earlier if run.path not in paths)]
            _ask_and_send(first, waiting, all_runs, confirm, progress or (lambda share: None))
        return replace(joined([*map(status_of, runs)]), problems=problems)


def _ask_and_send(
    request: "Request",
    waiting: list[_Waiting],
    runs: list[RunFolder],
    confirm: Callable[[Any], bool] | None,
    progress: Callable[[float], None],
) -> None:
    """The cap and the quota must also allow for what all these `runs` have sent before."""
    plans, jobs = [each.plan for each in waiting], [job for each in waiting for job in each.jobs]
    caps = iter(_share_cap(request.cap, runs, jobs, plans[0].backend))
    _require_quota(jobs, runs, plans[0].backend)
    for run, plan, _ in waiting:
        if any(job.attempts for job in run.ledger.jobs):  # the user has agreed before
            plan.backend = replace(plan.backend, needs_consent=False)
        elif not (request.insist or request.is_pilot or plan.backend.simulated):
            _require_signal(plan)
    whole = ScanPlan(request.varied, plans) if request.varied else plans[0]
    if confirm is None and whole.backend.needs_consent:
        raise InputError(
            f"the instance {whole.backend.payer} may cost money. Name it, in your account "
            "or in QISKIT_IBM_INSTANCE, or agree to the plan through confirm."
        )
    if confirm is not None and not confirm(whole):
        return
    total, done = sum(len(job.pubs) for job in jobs), 0.0

    def advance(pubs: float) -> None:
        nonlocal done
        done += pubs
        progress(min(1.0, done / total))

    advance(0)
    for run, _, _ in waiting if request.varied else ():
        run.save()  # so that an interrupted scan knows the points that it lacks
    for run, plan, own in waiting:
        _send(plan, run, own, [next(caps) for _ in own], advance)


@dataclass(frozen=True)
class Request:
    """What the user asks to be run, for at most `cap` seconds of QPU time."""

    experiment: Experiment
    choice: BackendChoice
    options: Options
    cap: float | None
    is_pilot: bool = False
    #: Whether to send a run that is expected to have no signal.
    insist: bool = False
    #: The keys of the scan that it is a point of, if any.
    varied: list[str] = field(default_factory=list)

    def require_its_scan(self, out: Path) -> None:
        """`out` may hold earlier points of the same scan, and no other scan."""
        if points := points_in(out):
            ledger = points[0].ledger
            if set(ledger.varied) != set(self.varied):
                keys = ", ".join(ledger.varied)
                raise InputError(f"{out} holds a scan of {keys}. Pick another folder.")
            # Open settings, and a name such as plaquette:all, may follow the varied ones.
            free = [*self.varied, *FREE_KEYS, "observables"]
            free += [key for key in OPEN_SETTINGS if key not in self.experiment.set_keys()]
            self._require_same(out, ledger, free)
        elif self.varied and any((out / name).exists() for name in (LEDGER_FILE, *SCAN_FILES)):
            raise InputError(f"{out} holds another run. Pick another folder.")

    def plan(self) -> Plan:
        arguments = self.experiment, self.choice.open(self.experiment, self.options), self.options
        return (
            PilotPlan(*arguments, self.cap or PILOT_SECONDS) if self.is_pilot else Plan(*arguments)
        )

    def reopen(self, folder: Path) -> RunFolder:
        ledger = Ledger.load(folder)
        if bool(ledger.pilot) != self.is_pilot:
            raise InputError(
                f"{folder} holds a {'pilot' if ledger.pilot else 'run'}. Pick another folder."
            )
        if ledger.has_runtime_twirls:
            raise InputError(
                f"{folder} was begun with a twirl of Runtime's, which this version does not send. "
                "Its jobs can still be collected. Send the rest with the version that began it."
            )
        self._require_same(folder, ledger)
        ledger.tasks()  # refuses to add outcomes that are scored in another way
        return RunFolder(folder, ledger)

    def _require_same(self, folder: Path, ledger: Ledger, free: Sequence[str] = ()) -> None:
        stored = ledger.pilot.experiment if ledger.pilot else ledger.experiment
        asked = self._as_begun(ledger).stored() | self.options.stored()
        asked = {key: value for key, value in asked.items() if key not in (*_ENGINE_KEYS, *free)}
        folders.require_same(
            folder,
            {"backend": ledger.backend, "kind": ledger.kind, **stored, **ledger.options},
            {"backend": self.choice.name, "kind": self.choice.kind, **asked},
        )

    def _as_begun(self, ledger: Ledger) -> Experiment:
        """With the run's own choices where it leaves them open. No backend is asked for that."""
        stored = ledger.pilot.experiment if ledger.pilot else ledger.experiment | ledger.options
        experiment = self.experiment.replace(engine="aer", noise=noise_name(self.choice.name))
        return with_choices_of(experiment, stored, ledger.versions, ("twirling", "decoupling"))

    def plan_again(self, run: RunFolder, missing: Sequence[Entry]) -> Plan:
        """The ledger's jobs and shots, compiled for today's calibration."""
        ledger, experiment = run.ledger, self._as_begun(run.ledger)
        backend = self.choice.open(experiment, self.options, ledger.instance)
        if ledger.pilot:
            begun = stored_experiment(ledger.experiment), ledger.pilot.trials
            again = PilotPlan(experiment, backend, self.options, PILOT_SECONDS, begun)
            ledger.pilot = again.pilot_of
            return again
        plan = Plan(experiment, backend, self.options, ledger.jobs, ledger.fit)
        if not backend.has_estimator and any(job.primitive == "estimator" for job in missing):
            raise InputError(
                f"these jobs need the Estimator, which cannot run while {backend.name} has a qubit "
                "that is not operational. Try again later. A run in a new folder would take the "
                "Sampler."
            )
        _keep_to_one_set_of_circuits(plan, run, missing)
        return plan


def _require_unused(folder: Path) -> None:
    taken = (folder / STORE_FILE).exists() or any(folder.glob("outcomes/job-*.npz"))
    if taken or folders.settings_of_result(folder):
        raise InputError(f"{folder} holds another run. Pick another folder.")


def _new_ledger(plan: Plan, varied: list[str], place_in_scan: int) -> Ledger:
    backend = plan.backend
    libraries = ["qiskit", *(["qiskit-ibm-runtime"] if backend.through_runtime else [])]
    return Ledger(
        run_id=f"d3-{secrets.token_hex(6)}",
        backend=backend.name,
        kind=backend.kind,
        simulated=backend.simulated,
        instance=backend.instance,
        experiment=plan.experiment.stored(),
        options=plan.options.stored(),
        versions=versions(*libraries),
        scoring={task.name: probe(task) for task in plan.program.tasks},
        fit=plan.setup.quench.fit,
        readout_errors=plan.readout_errors,
        faults=plan.faults,
        pilot=plan.pilot_of,
        varied=varied,
        place_in_scan=place_in_scan,
        jobs=[Entry(**dict(job)) for job in plan.jobs],
    )


def _catch_up(run: RunFolder, connection: Connection, retry_failed: bool) -> list[str]:
    """Learn what IBM has. An attempt that is then still unconfirmed has never arrived."""
    read_kept_replies(run)
    lookup = Lookup(run, connection)
    for job in run.ledger.jobs:
        if run.state(job) == "unconfirmed":
            lookup.never_arrived(job)
    # Only a download shows whether a job that has ended has failed after all.
    problems = lookup.refresh(download=retry_failed)
    lookup.cancel_duplicates()
    run.save()
    return problems


def _keep_to_one_set_of_circuits(plan: Plan, run: RunFolder, missing: Sequence[Entry]) -> None:
    ledger = run.ledger
    kept = [job for job in ledger.jobs if job not in missing and _is_extrapolated(plan, job)]
    mixed = kept and any(_is_extrapolated(plan, job) for job in missing)
    if mixed and ledger.fingerprint != plan.program.fingerprint():
        # Noise scales compare only between circuits with one routing, place and way of folding.
        if circuits := run.kept_circuits():
            plan.use_circuits(circuits, kept[0].attempts[-1].layout)
        else:
            raise InputError(
                f"the jobs in {run.path} have other circuits than this version of qiskit-d3 "
                "compiles, and an extrapolation must not mix the two. They can still be "
                "collected. Send the rest with the version that began the run, or pick another "
                "folder."
            )


def _is_extrapolated(plan: Plan, job: Entry) -> bool:
    """Whether a method with several noise scales reads outcomes of `job`."""
    requests = plan.setup.measurements.requests
    amplified = {name for name, measurement in requests if measurement.evolution.noise_scale > 1}
    names = {pub.task for pub in job.pubs}
    tasks = (task for task in plan.program.tasks if task.name in names)
    return any(key.method in amplified for task in tasks for key in task.settings)


def _share_cap(
    cap: float | None, runs: Sequence[RunFolder], missing: Sequence[Entry], backend: Backend
) -> list[int | None]:
    """The seconds after which IBM stops each job. With those of earlier jobs, they fit `cap`."""
    if cap is None:
        return [None] * len(missing)
    promised = 0.0
    for job in (job for run in runs if run.ledger.at_ibm for job in run.ledger.jobs):
        for attempt in job.at_provider:
            may_use = attempt.max_seconds or backend.cautious_seconds(job)
            promised += may_use if attempt.used_seconds is None else attempt.used_seconds
    needs = [backend.cautious_seconds(job) for job in missing]
    if promised + sum(needs) > cap:
        earlier = f", and earlier ones have used or may use {promised:g} s" if promised else ""
        raise InputError(
            f"the jobs may need {sum(needs)} s of QPU time{earlier}; the cap is {cap:g} s. "
            "Raise --max-qpu-seconds, or take fewer shots or steps."
        )
    return [int(min(need * (cap - promised) // sum(needs), backend.max_seconds)) for need in needs]


def _require_quota(missing: Sequence[Entry], runs: Sequence[RunFolder], backend: Backend) -> None:
    """A job that runs out of quota is stopped, and its time is spent for nothing."""
    sent = [
        job for run in runs for job in run.ledger.jobs if run.state(job) in ("queued", "running")
    ]
    needed = sum(map(backend.cautious_seconds, [*missing, *sent]))
    if not backend.has_time_for(needed):
        raise InputError(
            f"the jobs may need {needed} s of QPU time, and the instance {backend.payer} has "
            f"{backend.remaining_seconds:g} s left. Take fewer shots or steps, or use another "
            "instance."
        )


def _require_signal(plan: Plan) -> None:
    if plan.backend.kind != "files" and plan.is_hopeless:
        raise InputError(
            f"on {plan.backend.name}, this run would have no signal at most of its time points, "
            "as hardware plan shows. Take fewer steps or fitted layers, or a better chip. To send "
            "it anyway, add --insist."
        )


def _send(
    plan: Plan,
    run: RunFolder,
    jobs: Sequence[Entry],
    caps: Sequence[int | None],
    advance: Callable[[float], None],
) -> None:
    """`advance` is told how many more circuits are done."""
    ledger = run.ledger
    ledger.notes = list(dict.fromkeys([*ledger.notes, *plan.caveats]))
    extrapolated = [job for job in ledger.jobs if _is_extrapolated(plan, job)]
    if extrapolated and all(job in jobs for job in extrapolated):
        ledger.fingerprint = plan.program.fingerprint()
        if not ledger.simulated:  # a simulator has no new calibrations
            run.keep_circuits({pub: plan.circuit(pub) for pub in ledger.pubs})
    in_batch = plan.mode == "batch"
    setups = [own.setup for own in plan.plans]
    try:
        plan.backend.send(
            ReadyJobs(run, jobs, caps, plan.circuits, setups, plan.layout, in_batch, advance)
        )
    except ServiceError as error:
        flag = "" if ledger.at_ibm or ledger.simulated else " with --retry-failed"
        advice = f"Repeat the submit{flag} to go on; it sends only what is missing."
        raise ServiceError(f"{error}\n{advice}", error.transient, error.status) from None
