"""The connection to an IBM account: bounded retries, and error texts that hold no secret."""

import os
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from threading import Thread
from typing import Any, TypeVar

from qiskit_d3.errors import InputError, import_extra

T = TypeVar("T")

#: Seconds to wait before each retry.
PAUSES = (1.0, 4.0, 15.0)
#: A server that says nothing for this long is given up.
SILENT_SECONDS = 30.0

_MAX_TEXT = 400
# API keys have 44 characters and bearer tokens more. A proxy's address may hold a password.
_SECRET = re.compile(r"[\w-]{40,}(\.[\w-]+)*|(?<=://)[^/@\s]+(?=@)|(?<=Bearer )\S+")


class ServiceError(OSError):
    """The provider's service failed or refused. What the run's folder holds stays valid.

    Attributes:
        transient: Whether the same request may succeed later.
        status: The HTTP status of the answer, if there was one.
        silent: Whether the request timed out.
    """

    def __init__(
        self, message: str, transient: bool = False, status: int | None = None, silent: bool = False
    ) -> None:
        super().__init__(message)
        self.transient, self.status, self.silent = transient, status, silent


class NoAccountError(InputError):
    """Runtime finds no account to use."""


def runtime(module: str = "") -> Any:
    """Qiskit Runtime, or one of its modules."""
    return import_extra(f"qiskit_ibm_runtime.{module}".rstrip("."), "ibm")


def without_secrets(message: object) -> str:
    """A service's words as one printable line, fit for a file or a log."""
    text = "".join(c if c.isprintable() else " " for c in _SECRET.sub("[hidden]", str(message)))
    return " ".join(text.split())[:_MAX_TEXT]


class Connection:
    """Opens Runtime's saved `account` on first use, unless it is given a `service`."""

    def __init__(self, account: str | None = None, service: Any = None) -> None:
        if account and service is not None:
            raise InputError("give an account name or a service, not both")
        self._account, self._service = account, service
        #: Whether `call` retries. After one request has used up its tries, the next get only one.
        self.patient = True

    @property
    def service(self) -> Any:
        if self._service is None:
            # Runtime makes requests while it starts, before their timeout can be set.
            self._service = self.call(
                "open the account", lambda: _within(2 * SILENT_SECONDS, self._open)
            )
        return self._service

    def _open(self) -> Any:
        try:
            return runtime().QiskitRuntimeService(name=self._account)
        except runtime("accounts").AccountNotFoundError:
            named = f" named {self._account!r}" if self._account else ""
            raise NoAccountError(
                f"no IBM account{named} is saved. Save one with QiskitRuntimeService.save_account, "
                "or set QISKIT_IBM_TOKEN to your API key."
            ) from None

    def instances(self) -> list[str]:
        """The instances that may pay, in the order in which Runtime prefers them."""
        service = self.service
        if default := service.active_account().get("instance"):
            return service._saved_instances or [default]
        if len(service.instances()) > 1:
            self.call("tell which instance is free", self._learn_every_plan)
        return [group["crn"] for group in service._backend_instance_groups]

    def names(self, instance: str) -> bool:
        """Whether the user has chosen `instance`, and has not left the choice to Runtime."""
        return bool(self.service.active_account().get("instance")) and instance in self.instances()

    def _learn_every_plan(self) -> None:
        """Runtime ranks an instance last, or drops it, if the request for its plan has failed."""
        service = self.service
        if not _of_unknown_plan(service):
            return
        known, service._all_instances = service._all_instances, []
        try:
            if unknown := _of_unknown_plan(service):
                raise ServiceError(
                    f"IBM did not give the plan of the instance {self.clean(unknown[0])}, so "
                    "another might be charged in its place. Try again, or set QISKIT_IBM_INSTANCE.",
                    transient=True,
                )
        except Exception:
            service._all_instances = known
            raise
        service._backend_instance_groups = []
        service._resolve_cloud_instances(None)

    def device_under(self, instance: str, name: str) -> Any:
        """Runtime's backend. Left alone, it would also look under instances of the same name."""
        service = self.service
        namesakes, service._saved_instances = service._saved_instances, []
        try:
            return service.backend(name, instance=instance)
        finally:
            service._saved_instances = namesakes

    def client(self, instance: str | None) -> Any:
        """Runtime's REST client for `instance`. The methods above it hide errors and guess."""
        if instance:
            self.service._get_or_create_cloud_client(instance)
        return self.service._active_api_client

    def once(self, purpose: str, request: Callable[[], T]) -> T:
        """Make a request that must not be repeated blindly."""
        try:
            with self._single_try():
                return request()
        except (InputError, ServiceError):
            raise
        except Exception as error:  # Runtime lets through those of its HTTP and IAM libraries
            text = self.clean(getattr(error, "message", None) or error) or type(error).__name__
            failure = _classified(f"could not {purpose}: {text}", error)
        raise failure  # out here, so that it carries no original that might quote a token

    def call(self, purpose: str, request: Callable[[], T]) -> T:
        """Make a request that is safe to repeat."""
        for pause in PAUSES if self.patient else ():
            try:
                return self.once(purpose, request)
            except ServiceError as error:
                if error.silent or not error.transient:
                    raise
            time.sleep(pause)
        if self.patient:
            purpose += f" in {len(PAUSES) + 1} tries"
        self.patient = False
        answer = self.once(purpose, request)
        self.patient = True
        return answer

    def clean(self, message: object) -> str:
        """As `without_secrets`, with this account's own."""
        return without_secrets(self.hidden(str(message)))

    def hidden(self, text: str) -> str:
        """`text` as it is, but for this account's token."""
        account = self._service.active_account() if self._service is not None else {}
        for secret in filter(None, [account.get("token"), os.environ.get("QISKIT_IBM_TOKEN")]):
            text = text.replace(secret, "[hidden]")
        return text

    def _single_try(self) -> AbstractContextManager:
        if self._service is None:
            return nullcontext()
        clients = [self._service._active_api_client, *self._service._api_clients.values()]
        return self._transport.beneath(c._session for c in clients if hasattr(c, "_session"))

    @cached_property
    def _transport(self) -> Any:
        from qiskit_d3.hardware.backends.ibm.transport import SingleTry  # needs the extra ibm

        return SingleTry(SILENT_SECONDS)


def _of_unknown_plan(service: Any) -> list[str]:
    return [entry["name"] for entry in service.instances() if entry["pricing_type"] == "unknown"]


def _within(seconds: float, action: Callable[[], T]) -> T:
    """The result of `action`. If it is late, it is left behind in a thread that nothing awaits."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise TimeoutError(f"IBM gave no answer in {seconds:g} s")
    return outcome.result()


def _classified(message: str, error: BaseException) -> ServiceError:
    """Runtime wraps HTTP errors in its own, so what happened is further down the chain."""
    causes = list(_chain(error))
    answers = [*causes, *(getattr(cause, "response", None) for cause in causes)]
    codes = [getattr(answer, "status_code", None) for answer in answers]
    status = next((code for code in codes if isinstance(code, int) and code > 0), None)
    if status is not None:
        return ServiceError(message, status in (408, 429) or status >= 500, status)
    cut_off = any(isinstance(cause, OSError) for cause in causes)
    return ServiceError(message, cut_off, silent=any(isinstance(c, TimeoutError) for c in causes))


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
