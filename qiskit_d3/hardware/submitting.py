"""`submit` and `pilot`: sending a run, or a short trial of it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_d3.errors import finite_number
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.choosing import BackendChoice
from qiskit_d3.hardware.dispatch import Request, dispatch
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import check_arguments, with_pilot
from qiskit_d3.hardware.plans.pilot import PILOT_SECONDS
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.hardware.plans.scan import points_of
from qiskit_d3.hardware.watching import Status
from qiskit_d3.storage.saving import as_path


def submit(
    experiment: Experiment | Mapping[str, Any],
    backend: str | BackendV2 | None = None,
    *,
    out: str | Path,
    vary: Mapping[str, object] | None = None,
    together: str | Sequence[str] = (),
    sampler: BaseSamplerV2 | None = None,
    options: Options | None = None,
    max_qpu_seconds: float | None = None,
    retry_failed: bool = False,
    insist: bool = False,
    pilot: str | Path | None = None,
    confirm: Callable[[Any], bool] | None = None,
    progress: Callable[[float], None] | None = None,
    account: str | None = None,
    service: Any = None,
) -> Status:
    """Send the jobs that the folder `out` has not sent yet.

    Jobs for an IBM device are left in its queue. The backend ``files`` writes them to ``to-run`` in
    `out`. All others are run and saved at once.

    Args:
        experiment: What to run.
        backend: Where, as for `plan`.
        out: The folder that records the run. Repeating the call sends only what is missing.
        vary: The values of a scan, as for `scan`. Each point gets a folder in `out`.
        together: Those of its keys that go side by side.
        sampler: Your own ``SamplerV2``, as for `plan`.
        options: How the run is carried out, as `Options` describes.
        max_qpu_seconds: A cap on the whole run or scan, earlier jobs included. A run whose
            `Plan.cautious_seconds` are more is refused, and IBM stops each job at its share.
        retry_failed: Also send again the jobs that failed or were cancelled.
        insist: Send the run even if its plan expects no signal at most time points.
        pilot: The folder of a `pilot`, whose choices and noise factor replace the experiment's.
        confirm: Is shown the plan of the jobs to send. Unless it returns True, none is sent.
            An instance that costs money needs this, unless your account names it.
        progress: Called with the share of the circuits that is sent or simulated, from 0 to 1.
        account: The name of an account saved with Runtime.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The state of each job.

    Raises:
        InputError: If the backend cannot run the experiment, the jobs exceed the cap or the
            instance's quota, no signal is expected, no one has agreed to pay, or `out` belongs to
            another run. Nothing is sent then.
        ServiceError: If the provider fails or refuses. Repeat the call to go on.
    """
    varied, points = points_of(experiment, vary, together)
    options = check_arguments(points[0], options)
    choice = BackendChoice(points[0], backend, sampler, account, service)
    requests = [
        Request(point, choice, options, max_qpu_seconds, insist=insist, varied=varied)
        for point in with_pilot(points, pilot, choice)
    ]
    return dispatch(requests, as_path("out", out), retry_failed, confirm, progress)


def pilot(
    experiment: Experiment,
    backend: str | BackendV2 | None = None,
    *,
    out: str | Path,
    sampler: BaseSamplerV2 | None = None,
    options: Options | None = None,
    max_qpu_seconds: float = PILOT_SECONDS,
    retry_failed: bool = False,
    confirm: Callable[[Plan], bool] | None = None,
    progress: Callable[[float], None] | None = None,
    account: str | None = None,
    service: Any = None,
) -> Status:
    """Find out what the chip is like today, before `experiment` is sent.

    One short job measures PSV's acceptance at a few places on the chip, each with and without
    decoupling. `collect` then returns a `PilotReport`, and `submit` takes `out`
    as its `pilot`. The arguments are those of `submit`; the shots follow from `max_qpu_seconds`.

    Returns:
        The state of the job.

    Raises:
        InputError: As `submit` does, and if the backend states no errors to compare with.
        ServiceError: If the provider fails or refuses. Repeat the call to go on.
    """
    options = check_arguments(experiment, options)
    choice = BackendChoice(experiment, backend, sampler, account, service)
    seconds = finite_number("max_qpu_seconds", max_qpu_seconds)
    request = Request(experiment, choice, options, seconds, is_pilot=True)
    return dispatch([request], as_path("out", out), retry_failed, confirm, progress)
