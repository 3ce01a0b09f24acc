"""D3, D4 and Q8 lattice gauge theory on qubits, with symmetry verification.

After Ballini, Mildenberger, Wauters and Hauke, arXiv:2412.07844.
"""

import os
import sys

import lazy_loader

# The names of `__init__.pyi` load on first use, so `--help` and the qudit path import no Qiskit.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _leave_the_pool() -> None:
    """A fork copies the pool of Qiskit's passes but not its threads, and would wait forever."""
    if "qiskit" in sys.modules:
        os.environ["QISKIT_IN_PARALLEL"] = "TRUE"  # as Qiskit sets it in its own workers


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_leave_the_pool)
