"""Letting a forked process, such as a worker of ``multiprocessing.Pool``, use Qiskit.

Qiskit's compiled passes share a pool of threads. A fork copies the pool but not its threads, and
the child's first pass then waits forever.
"""

import os
import sys


def make_forks_safe() -> None:
    """From now on, a forked child runs Qiskit's passes on its own thread."""
    if hasattr(os, "register_at_fork"):  # Windows has no fork
        os.register_at_fork(after_in_child=_leave_the_pool)


def _leave_the_pool() -> None:
    if "qiskit" in sys.modules:
        os.environ["QISKIT_IN_PARALLEL"] = "TRUE"  # as Qiskit sets it in its own workers
