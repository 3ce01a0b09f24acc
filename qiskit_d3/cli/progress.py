"""Progress on standard error: the phase of the work, and an estimate of the time left."""

import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

from qiskit_d3 import phases

_SECONDS_PER_LOG_LINE = 5.0


class _Watch(logging.Handler):
    """Draws a `bar`. Without one, it logs each new phase, and the share now and then."""

    def __init__(self, label: str, bar: Progress | None) -> None:
        super().__init__()
        self._label, self._bar = label, bar
        self._task = bar.add_task("", total=None) if bar else None
        self._history: list[tuple[float, float]] = []
        self.quiet, self._phase = False, ""
        self._logged, self._last_line = set[str](), -math.inf

    def emit(self, record: logging.LogRecord) -> None:
        self.enter(record.getMessage())

    def speak(self) -> None:
        self.quiet = False
        self.enter(self._phase)

    def enter(self, phase: str) -> None:
        self._phase = phase
        if self._bar and self._task is not None:
            self._bar.update(self._task, description=phase)
        elif phase not in self._logged and not self.quiet:
            self._logged.add(phase)
            print(f"{phase} ...", file=sys.stderr)

    def report(self, share: float) -> None:
        if self._bar and self._task is not None:
            self._bar.update(self._task, description=self._label, total=1, completed=share)
            return
        self._history.append((now := time.monotonic(), share))
        if now - self._last_line > _SECONDS_PER_LOG_LINE or share == 1 > self._history[-2][1]:
            self._last_line = now
            print(f"{self._label} {share:.0%}{self._time_left()}", file=sys.stderr)

    def _time_left(self) -> str:
        """At the pace of the later reports, as the first ones include set-up."""
        (then, earlier), (now, share) = self._history[len(self._history) // 3], self._history[-1]
        if share >= 1:
            return ""
        if share <= earlier:
            return ", time left not yet known"
        return f", about {phases.duration((now - then) * (1 - share) / (share - earlier))} left"


@contextmanager
def progress_bar(
    label: str, first_phase: str = "starting", quiet_for: float = 0
) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the finished share of the work that `label` names.

    A log gets no line for the first `quiet_for` seconds.
    """
    with ExitStack() as stack:
        bar = None
        if sys.stderr.isatty():
            columns = SpinnerColumn(), TimeElapsedColumn(), *Progress.get_default_columns()
            bar = Progress(*columns, console=Console(stderr=True), transient=True)
            stack.enter_context(bar)
        phases.log.addHandler(watch := _Watch(label, bar))
        stack.callback(phases.log.removeHandler, watch)
        stack.callback(phases.log.setLevel, phases.log.level)
        phases.log.setLevel(logging.INFO)
        if quiet_for and not bar:
            watch.quiet = True
            (timer := threading.Timer(quiet_for, watch.speak)).start()
            stack.callback(timer.cancel)
        watch.enter(first_phase)
        yield watch.report


def phases_if_slow(first_phase: str = "starting") -> AbstractContextManager:
    """For a command that is mostly done at once."""
    return progress_bar("", first_phase, quiet_for=2)
