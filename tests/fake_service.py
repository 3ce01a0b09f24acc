"""IBM's cloud, as a small HTTP server on loopback.

All above the socket is Runtime's own: signing in, the lists of instances and backends, its retries,
`IBMBackend`, `Batch`, and the encoding of inputs and results. Every address that a `Service` knows
is this server's, those of IAM, the search and the catalogue included.
"""

import base64
import copy
import json
import os
import re
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from typing import NamedTuple
from unittest import mock
from urllib.parse import parse_qs, urlsplit

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_d3.targets.snapshots import load_snapshot

TOKEN = "made-up-token"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/made-up:free::"
PAID_INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/made-up:paid::"

_INSTANCES = {
    INSTANCE: {"name": "students", "plan": "Open", "pricing": "free"},
    PAID_INSTANCE: {"name": "grant", "plan": "Pay-as-you-go", "pricing": "paygo"},
}
# Named as the methods of Runtime's client are.
_REQUESTS = {
    "POST /identity/token": "iam_token",
    "POST /v3/resources/search": "search",
    "GET /catalog/(.+)": "catalog_entry",
    "GET /api/backends": "list_backends",
    "GET /api/backends/(.+)/configuration": "backend_configuration",
    "GET /api/backends/(.+)/properties": "backend_properties",
    "GET /api/backends/(.+)/status": "backend_status",
    "GET /api/instances/usage": "cloud_usage",
    "POST /api/sessions": "create_session",
    "PATCH /api/sessions/(.+)": "close_session",
    "POST /api/jobs": "program_run",
    "GET /api/jobs": "jobs_get",
    "GET /api/jobs/(.+)/results": "job_results",
    "GET /api/jobs/(.+)/metrics": "job_metadata",
    "POST /api/jobs/(.+)/cancel": "job_cancel",
    "GET /api/jobs/(.+)": "job_get",
}
_SIGNING_IN_AND_READING = {
    *("iam_token", "search", "catalog_entry", "list_backends", "cloud_usage"),
    *("backend_configuration", "backend_properties", "backend_status"),
}


class Crash(BaseException):
    """The client's process dies here."""


class Silence(Exception):
    """The server says nothing, until the client hangs up."""


class HttpError(Exception):
    def __init__(self, status, text):
        self.status, self.text = status, text


def http_error(status, text="the server is unwell"):
    return HttpError(status, text)


class Request(NamedTuple):
    instance: str
    query: dict
    body: dict


class Cloud:
    """An account with one device. Jobs stay queued until a test finishes them.

    ``before[request]`` and ``after[request]`` list errors to raise in turn, before or after the
    request takes effect. `requests` lists those that concern jobs and batches, and `at_event` is
    called at both points of each. `log` lists all.
    """

    def __init__(self, device="guadalupe", instances=(INSTANCE,)):
        self.snapshot, self.instances = load_snapshot(device), instances
        self.name, self.target = f"ibm_{device}", self.snapshot.target
        self.properties = _file(device, self.snapshot.props_filename)
        self.configuration = _file(device, self.snapshot.conf_filename) | {
            "backend_name": self.name
        }
        #: By name, the properties of further devices that are built alike.
        self.others = {}
        self.jobs, self.batches, self.requests, self.log = {}, {}, [], []
        self.before, self.after = defaultdict(list), defaultdict(list)
        self.at_event = lambda: None
        self.listings_that_lag = 0
        self.usage, self.batch_seconds = {}, None
        self._job_numbers, self._clouds_number = count(1), len(_Handler.clouds)
        _Handler.clouds.append(self)

    @property
    def url(self):
        return f"http://127.0.0.1:{_server().server_port}/{self._clouds_number}"

    def answer(self, name, request, *path):
        self.log.append(name)
        if name not in _SIGNING_IN_AND_READING:
            self.requests.append(name)
        self._event(name, self.before[name])
        answer = getattr(self, f"_{name}")(request, *path)
        self._event(name, self.after[name])
        return answer

    def _event(self, name, errors):
        if name not in _SIGNING_IN_AND_READING:
            self.at_event()
        if errors and (error := errors.pop(0)):
            raise error

    def _iam_token(self, request):
        now = int(time.time())
        parts = {"alg": "none"}, {"iat": now, "exp": now + 3600}, {}
        token = ".".join(base64.urlsafe_b64encode(json.dumps(p).encode()).decode() for p in parts)
        return {"access_token": token.replace("=", ""), "expires_in": 3600}

    def _search(self, request):
        items = [
            {
                "crn": crn,
                "name": _INSTANCES[crn]["name"],
                "tags": [],
                "doc": {"extensions": {"a": 1}},
            }
            | {"service_plan_unique_id": _INSTANCES[crn]["pricing"]}
            for crn in self.instances
        ]
        return {"items": items}

    def _catalog_entry(self, request, pricing):
        plan = next(entry["plan"] for entry in _INSTANCES.values() if entry["pricing"] == pricing)
        overview = {"en": {"display_name": plan}}
        return {"overview_ui": overview, "metadata": {"pricing": {"type": pricing}}}

    def _list_backends(self, request):
        return {"devices": [{"name": name} for name in (self.name, *self.others)]}

    def _backend_configuration(self, request, name):
        return self.configuration | {"backend_name": name}

    def _backend_properties(self, request, name):
        return self.others.get(name, self.properties)

    def _backend_status(self, request, name):
        return {"state": True, "status": "active", "length_queue": 0}

    def _cloud_usage(self, request):
        return self.usage

    def _create_session(self, request):
        batch = f"batch{len(self.batches)}"
        self.batches[batch] = {"mode": request.body["mode"], "open": True}
        self.batch_seconds = request.body.get("max_ttl")
        return {"id": batch}

    def _close_session(self, request, batch):
        self.batches[batch]["open"] = False
        return {}

    def _program_run(self, request):
        body = request.body
        if "session_id" in body and not self.batches[body["session_id"]]["open"]:
            raise http_error(409, "the batch is closed")
        job = {
            "backend": body["backend"],
            "instance": request.instance,
            "program": {"id": body["program_id"]},
            "session_id": body.get("session_id"),
            "tags": body["tags"],
            "params": body["params"],
            "cost": body.get("cost"),
        }
        return {"id": self.add(job), "backend": body["backend"]}

    def _job(self, request, job_id):
        if self.jobs.get(job_id, {}).get("instance") != request.instance:
            raise http_error(404, "no such job")
        return self.jobs[job_id]

    def _job_get(self, request, job_id):
        job = self._job(request, job_id)
        return {
            key: job[key] for key in ("id", "backend", "program", "session_id", "tags", "state")
        }

    def _jobs_get(self, request):
        found = [
            self._job_get(request, job_id)
            for job_id, job in self.jobs.items()
            if job["instance"] == request.instance and {*request.query["tags"]} <= {*job["tags"]}
        ]
        if self.listings_that_lag:
            self.listings_that_lag, found = self.listings_that_lag - 1, []
        start, limit = (int(request.query.get(key, [0])[0]) for key in ("offset", "limit"))
        return {"jobs": found[start : start + limit], "count": len(found)}

    def _job_metadata(self, request, job_id):
        return {"usage": self._job(request, job_id)["usage"]}

    def _job_results(self, request, job_id):
        return self._job(request, job_id).get("result", "")

    def _job_cancel(self, request, job_id):
        if self._job(request, job_id)["state"]["status"] not in ("Queued", "Running"):
            raise http_error(409, "the job has ended")
        self.end(job_id, "Cancelled")
        return {}

    def add(self, job):
        """Queue a job, or a copy of one, and return its id."""
        job_id = f"job{next(self._job_numbers)}"
        queued = {"id": job_id, "state": {"status": "Queued"}, "usage": {"status": "pending"}}
        self.jobs[job_id] = job | queued
        return job_id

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
            items, every_item = [], program.items
            for index, item in enumerate(every_item):  # or Runtime would give all of them one seed
                program.items = [item]
                options = SimulatorOptions(seed_simulator=10**8 * int(job_id[3:]) + 10**6 * index)
                items += run_quantum_program(AerSimulator(method="statevector"), program, options)
            self._complete(job_id, items)

    def finish_with(self, job_id, shots, chunks=()):
        """Answer a Sampler's job with each item's `shots`: by register, bits as (shot, bit)."""
        program = self.program(job_id)
        items = [
            {name: bits.reshape(*item.shape, program.shots, -1) for name, bits in own.items()}
            for item, own in zip(program.items, shots, strict=True)
        ]
        self._complete(job_id, items, chunks)

    def _complete(self, job_id, items, chunks=()):
        self.jobs[job_id]["result"] = _result_json(items, self.jobs[job_id]["params"], chunks)
        self.end(job_id, "Completed", seconds=2)

    def megabytes(self, job_id):
        return len(json.dumps(self.jobs[job_id]["params"])) / 1e6

    def end(self, job_id, status, reason=None, seconds=0):
        """With `seconds` None, the usage stays pending."""
        self.jobs[job_id]["state"] = {"status": status, "reason": reason}
        usage = {"status": "complete", "qpu_charge_time_seconds": seconds}
        self.jobs[job_id]["usage"] = {"status": "pending"} if seconds is None else usage

    def spoil(self, qubits):
        """A new calibration, in which `qubits` read out badly."""
        self.properties = copy.deepcopy(self.properties)
        for qubit in qubits:
            for entry in self.properties["qubits"][qubit]:
                if entry["name"] == "readout_error":
                    entry["value"] = 0.2

    def switch_off(self, qubit):
        """A new calibration, in which `qubit` is not operational."""
        self.properties = copy.deepcopy(self.properties)
        entries = self.properties["qubits"][qubit]
        entries.append(entries[0] | {"name": "operational", "unit": "", "value": 0})
        self.target = Service(self).backend(self.name).target


@cache
def _file(device, name):
    return load_snapshot(device)._load_json(name)


def _result_json(items, params, chunks):
    """IBM's form of an Executor's result. Each of the `chunks` has a range of rows of each item."""
    timing = [
        {
            "start": f"2026-01-01T00:{minute:02}:00Z",
            "stop": f"2026-01-01T00:{minute:02}:59Z",
            "parts": [
                {
                    "idx_item": item,
                    "size": len(rows),
                    "permutation": [0],
                    "element_range": [rows.start, rows.stop, rows.step],
                }
                for item, rows in enumerate(ranges)
            ],
        }
        for minute, ranges in enumerate(chunks)
    ]
    sent = params["quantum_program"]
    data = [
        {
            "results": {
                name: CompressedTensorModel.from_numpy(np.asarray(array)).model_dump(mode="json")
                for name, array in item.items()
            },
            "metadata": {},
        }
        for item in items
    ]
    echoed = {key: sent[key] for key in ("passthrough_data", "semantic_role")}
    return json.dumps(
        {"schema_version": "v2.0", "data": data, "metadata": {"chunk_timing": timing}, **echoed}
    )


class _Handler(BaseHTTPRequestHandler):
    clouds: list[Cloud] = []  # noqa: RUF012 - each has its number as the start of its paths
    crash = None

    def _respond(self):
        url = urlsplit(self.path)
        number, _, path = url.path[1:].partition("/")
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = json.loads(content) if content.startswith(b"{") else {}
        request = Request(self.headers.get("Service-CRN"), parse_qs(url.query), body)
        status, answer = 404, "no such path"
        for pattern, name in _REQUESTS.items():
            if found := re.fullmatch(pattern, f"{self.command} /{path}"):
                try:
                    status, answer = (
                        200,
                        self.clouds[int(number)].answer(name, request, *found.groups()),
                    )
                except HttpError as error:
                    status, answer = error.status, {"errors": [{"message": error.text}]}
                except Silence:
                    self.rfile.read()
                    return
                except Crash:
                    status, answer = _CRASH, ""
                break
        data = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PATCH = _respond

    def log_message(self, *_):
        pass


#: Not an answer of IBM's: it makes the client raise `Crash` before it has read anything.
_CRASH = 299


def _crash_if_told(response, **_):
    if response.status_code == _CRASH:
        raise Crash


@cache
def _server():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


class Service(QiskitRuntimeService):
    """The real service, signed in to `cloud` as a new process would be."""

    def __init__(self, cloud, instance=INSTANCE):
        self._url = cloud.url
        with self._on_loopback():
            super().__init__(
                channel="ibm_quantum_platform",
                token=TOKEN,
                url=self._url,
                instance=instance or "auto",
                url_resolver=lambda *_: f"{self._url}/api",
            )
        for client in (self._active_api_client, *self._api_clients.values()):
            self._adopt(client)

    @contextmanager
    def _on_loopback(self):
        """Runtime reads these addresses when it makes a client or lists the instances."""
        addresses = {
            "IAM_URL": self._url,
            "GLOBAL_SEARCH_URL": self._url,
            "GLOBAL_CATALOG_URL": f"{self._url}/catalog",
            "IBM_CREDENTIALS_FILE": os.devnull,  # a user's own would override them
            "no_proxy": "127.0.0.1",
        }
        with mock.patch.dict(os.environ, addresses):
            yield

    def _adopt(self, client):
        assert client._session.base_url.startswith(self._url)
        assert client._session.auth.tm.url == self._url
        client._session.trust_env = False  # no proxy
        client._session.hooks["response"] = [_crash_if_told]
        return client

    def _create_new_cloud_api_client(self, instance):
        with self._on_loopback():
            return self._adopt(super()._create_new_cloud_api_client(instance))

    def instances(self):
        with self._on_loopback():
            return super().instances()
