"""From the arguments ``backend``, ``sampler``, ``account`` and ``service`` to a `Backend`."""

from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_d3.errors import InputError, require_type, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends import own as own_sampler
from qiskit_d3.hardware.backends.base import Backend
from qiskit_d3.hardware.backends.files import FILES, open_files
from qiskit_d3.hardware.backends.ibm import devices as ibm
from qiskit_d3.hardware.backends.ibm.account import Connection
from qiskit_d3.hardware.options import Options
from qiskit_d3.records.ledger import BackendKind


class BackendChoice:
    """Which backend is meant. Its `name` and `kind` are known without asking any service."""

    def __init__(
        self,
        experiment: Experiment,
        backend: str | BackendV2 | BaseSamplerV2 | None,
        sampler: BaseSamplerV2 | None,
        account: str | None,
        service: Any,
    ) -> None:
        if isinstance(backend, BaseSamplerV2) and sampler is None:
            backend, sampler = None, backend
        if sampler is not None:
            require_type("sampler", sampler, BaseSamplerV2, "StatevectorSampler()")
        if backend is None and sampler is not None:
            backend = own_sampler.backend_of(sampler)
            self.name = backend.name if backend else type(sampler).__name__
        elif isinstance(backend, str) and backend.strip().lower() == FILES and sampler is None:
            self.name, backend = FILES, None
        elif backend is None or isinstance(backend, str):
            self.name = backend = ibm.backend_name(backend, experiment)
        elif isinstance(backend, BackendV2):
            self.name = backend.name
        else:
            raise InputError(f"backend must be a name or a BackendV2, not {shown(backend)}")
        self._backend, self._sampler = backend, sampler
        self.kind: BackendKind = "own" if sampler is not None else ibm.kind_of(backend)
        if backend is None and sampler is None:
            self.kind = "files"
        if isinstance(backend, BackendV2) and self.kind == "device" and not (account or service):
            service = backend.service
        self.names_an_account = bool(account) or sampler is not None
        self.connection = Connection(account, service)

    def open(
        self, experiment: Experiment, options: Options, instance: str | None = None
    ) -> Backend:
        """Read today's calibration. An IBM device is looked for under `instance`, if given."""
        if self.kind == "files":
            return open_files(experiment, options)
        backend, kind = self._backend, ibm.kind_of(self._backend)
        if kind == "own":
            return own_sampler.open_own(self.name, backend, self._sampler, experiment)
        if kind == "device":
            opened = ibm.open_device(backend, self.connection, instance)
        else:
            opened = ibm.open_snapshot(backend)
        if self._sampler is None:
            return opened
        return own_sampler.open_own(self.name, opened.handle, self._sampler, experiment)
