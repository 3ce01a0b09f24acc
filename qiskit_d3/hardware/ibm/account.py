"""Talking to IBM: bounded retries, and error texts that hold no secret."""

import os
import re
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from qiskit_d3.errors import InputError, import_extra

T = TypeVar("T")

#: Seconds to wait before each retry.
PAUSES = (1.0, 4.0, 15.0)

_MAX_TEXT = 400
# API keys have 44 characters and bearer tokens more. A proxy's address may hold a password.
_SECRET = re.compile(r"[\w-]{40,}(\.[\w-]+)*|(?<=://)[^/@\s]+(?=@)|(?<=Bearer )\S+")


class ServiceError(OSError):
    """IBM's service failed or refused. What the run's folder holds stays valid."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class NoAccountError(InputError):
    """Runtime finds no account to use."""


def runtime(module: str = "") -> Any:
    return import_extra(f"qiskit_ibm_runtime.{module}".rstrip("."), "ibm")


class Connection:
    """Opens Runtime's saved `account` on first use, unless it is given a `service`."""

    def __init__(self, account: str | None = None, service: Any = None) -> None:
        if account and service is not None:
            raise InputError("give an account name or a service, not both")
        self._account = account
        self._secrets = {os.environ.get("QISKIT_IBM_TOKEN")}
        self._given = service

    @cached_property
    def service(self) -> Any:
        service = self._given or self.call("open the account", self._open)
        self._secrets.add((service.active_account() or {}).get("token"))
        return service

    def _open(self) -> Any:
        try:
            return runtime().QiskitRuntimeService(name=self._account)
        except runtime("accounts").AccountNotFoundError:
            named = f" named {self._account!r}" if self._account else ""
            raise NoAccountError(
                f"no IBM account{named} is saved. Save one with QiskitRuntimeService.save_account, "
                "or set QISKIT_IBM_TOKEN, QISKIT_IBM_CHANNEL and QISKIT_IBM_INSTANCE."
            ) from None

    def once(self, purpose: str, request: Callable[[], T]) -> T:
        """Make a request that must not be repeated blindly."""
        try:
            return request()
        except (InputError, ServiceError):
            raise
        except Exception as error:  # Runtime lets through those of its HTTP and IAM libraries
            text = self.clean(getattr(error, "message", None) or error) or type(error).__name__
            failure = ServiceError(f"could not {purpose}: {text}", _is_transient(error))
        raise failure  # out here, so that it carries no original that might quote a token

    def call(self, purpose: str, request: Callable[[], T]) -> T:
        """Make a request that is safe to repeat."""
        for pause in PAUSES:
            try:
                return self.once(purpose, request)
            except ServiceError as error:
                if not error.transient:
                    raise
            time.sleep(pause)
        return self.once(f"{purpose} in {len(PAUSES) + 1} tries", request)

    def clean(self, message: object) -> str:
        """The service's words as one printable line, fit for a file or a log."""
        text = str(message)
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "[hidden]")
        text = "".join(c if c.isprintable() else " " for c in _SECRET.sub("[hidden]", text))
        return " ".join(text.split())[:_MAX_TEXT]


def _is_transient(error: BaseException | None) -> bool:
    """Runtime wraps HTTP errors in its own, so the status is further down the chain."""
    while error is not None:
        if isinstance(code := getattr(error, "status_code", None), int):
            return code in (-1, 408, 429) or code >= 500
        if isinstance(error, OSError):
            code = getattr(getattr(error, "response", None), "status_code", None)
            return code is None or code in (408, 429) or code >= 500
        error = error.__context__
    return False
