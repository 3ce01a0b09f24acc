"""IBM's cloud, replaced at Runtime's HTTP client.

Above that client everything is Runtime's own: the service's job lookup, `IBMBackend`, `Batch`,
the primitives, the encoding of their inputs, and `RuntimeJobV2`.
"""

import copy
from collections import defaultdict
from types import SimpleNamespace

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_d3.targets.chip import load_snapshot

TOKEN = "made-up-token"
INSTANCE = "crn:made-up"


class Crash(BaseException):
    """The process dies here."""


def http_error(status, text="the server is unwell"):
    return RequestsApiError(text, status)


class Cloud:
    """The requests of ``RuntimeClient``. Jobs stay queued until a test finishes them.

    ``before[request]`` and ``after[request]`` list errors to raise in turn, before or after the
    request takes effect. `at_event` is called at both points of every request.
    """

    _instance = INSTANCE

    def __init__(self, device="guadalupe"):
        self.snapshot = load_snapshot(device)
        self.name, self.target = f"ibm_{device}", self.snapshot.target
        self.jobs, self.batches, self.requests = {}, {}, []
        self.before, self.after = defaultdict(list), defaultdict(list)
        self.at_event = lambda: None
        self.listings_that_lag = 0

    def __getattr__(self, request):
        handler = object.__getattribute__(self, f"_{request}")

        def call(*arguments, **keywords):
            self.requests.append(request)
            self._event(self.before[request])
            answer = handler(*arguments, **keywords)
            self._event(self.after[request])
            return answer

        return call

    def _event(self, errors):
        self.at_event()
        if errors and (error := errors.pop(0)):
            raise error

    def cloud_usage(self):
        return {}

    def backend_status(self, name):
        fields = {"backend_name": name, "backend_version": "1", "status_msg": "active"}
        return fields | {"operational": True, "pending_jobs": 0}

    def _create_session(self, backend, instance, max_time, mode):
        self.batches[batch := f"batch{len(self.batches)}"] = {"mode": mode, "open": True}
        return {"id": batch}

    def _close_session(self, batch):
        self.batches[batch]["open"] = False

    def _program_run(self, program_id, backend_name, params, session_id, job_tags, **options):
        assert self.batches[session_id]["open"]
        job_id = f"job{len(self.jobs) + 1}"
        self.jobs[job_id] = {
            "id": job_id,
            "backend": backend_name,
            "program": {"id": program_id},
            "session_id": session_id,
            "tags": job_tags,
            "state": {"status": "Queued"},
            "params": params,
            "cost": options["max_execution_time"],
            "usage": {"status": "pending"},
        }
        return {"id": job_id, "backend": backend_name}

    def _job_get(self, job_id, exclude_params=True):
        if job_id not in self.jobs:
            raise http_error(404)
        return self.jobs[job_id]

    def _jobs_get(self, job_tags, **_):
        found = [job for job in self.jobs.values() if set(job_tags) <= set(job["tags"])]
        if self.listings_that_lag:
            self.listings_that_lag, found = self.listings_that_lag - 1, []
        return {"jobs": found, "count": len(found)}

    def _job_metadata(self, job_id):
        return {"usage": self.jobs[job_id]["usage"]}

    def _job_results(self, job_id):
        return copy.deepcopy(self.jobs[job_id].get("result", ""))

    def program(self, job_id):
        """What the job's encoded inputs hold."""
        params = self.jobs[job_id]["params"]
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        return converter.decoder(converter.model.model_validate(params))[0]

    def finish(self, *job_ids):
        """Run the jobs, by default all that are queued, with no noise."""
        queued = [key for key, job in self.jobs.items() if job["state"]["status"] == "Queued"]
        for job_id in job_ids or queued:
            program = self.program(job_id)
            assert not any(is_isa_circuit(item.circuit, self.target) for item in program.items)
            for item in program.items:
                if hasattr(item, "samplex"):
                    item.samplex.finalize()
            options = SimulatorOptions(seed_simulator=10**6 * int(job_id[3:]))
            simulator = AerSimulator(method="statevector")
            self.jobs[job_id]["result"] = run_quantum_program(simulator, program, options)
            self.end(job_id, "Completed", seconds=2)

    def end(self, job_id, status, reason=None, seconds=0):
        self.jobs[job_id]["state"] = {"status": status, "reason": reason}
        self.jobs[job_id]["usage"] = {"status": "complete", "qpu_charge_time_seconds": seconds}

    def spoil(self, qubits):
        """A new calibration, in which `qubits` read out badly."""
        self.target = copy.deepcopy(self.target)
        for qubit in qubits:
            self.target["measure"][qubit,].error = 0.2


class Service(QiskitRuntimeService):
    """A signed-in service, as a new process would have it. It never opens a connection."""

    def __init__(self, cloud):
        self._channel, self._backend_instance_groups = "ibm_quantum_platform", []
        self._account = SimpleNamespace(to_saved_format=lambda: {"token": TOKEN})
        self._active_api_client, self._api_clients = cloud, {INSTANCE: cloud}
        configuration = copy.copy(cloud.snapshot.configuration())
        configuration.backend_name = cloud.name
        self._device = IBMBackend(configuration, self, cloud, INSTANCE)
        self._device._properties, self._device._target = cloud.snapshot.properties(), cloud.target

    def backends(self, name=None, **_):
        return [self._device] if name in (None, self._device.name) else []

    def _create_backend_obj(self, *_, **__):
        return self._device
