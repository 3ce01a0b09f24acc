"""Telling whoever waits what the work is at. The command line shows this logger's records."""

import logging

log = logging.getLogger("qiskit_d3.progress")


def announce(phase: str) -> None:
    """The work enters `phase`, a few words such as ``fitting the layers``."""
    log.info(phase)


def duration(seconds: float) -> str:
    """In the unit that suits it, and no more exactly than an estimate deserves."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
