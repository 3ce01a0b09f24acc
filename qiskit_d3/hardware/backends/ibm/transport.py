"""HTTP with no retry of its own, and no wait without end.

Runtime's session repeats any request on a 5xx answer, even one that creates a job. It also waits
for ever on a server that is silent.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from requests import PreparedRequest, Response, Session
from requests.adapters import HTTPAdapter


class SingleTry(HTTPAdapter):
    """Gives up on a server that says nothing for `silent_seconds`."""

    def __init__(self, silent_seconds: float) -> None:
        super().__init__(max_retries=0)
        self._silent_seconds = silent_seconds

    def send(self, request: PreparedRequest, *arguments: Any, **options: Any) -> Response:
        # The upload of a job comes with a long timeout of its own.
        if not isinstance(options.get("timeout"), int | float):
            options["timeout"] = self._silent_seconds
        return super().send(request, *arguments, **options)

    @contextmanager
    def beneath(self, sessions: Iterable[Session]) -> Iterator[None]:
        """Carry the requests of `sessions`, and then leave these as their owner had them."""
        before = {session: session.adapters for session in sessions}
        try:
            for session in before:
                session.adapters = OrderedDict({"https://": self, "http://": self})
            yield
        finally:
            for session, adapters in before.items():
                session.adapters = adapters
