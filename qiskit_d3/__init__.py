"""D3, D4 and Q8 lattice gauge theory on qubits, with symmetry verification.

After Ballini, Mildenberger, Wauters and Hauke, arXiv:2412.07844.
"""

import lazy_loader

from qiskit_d3.machine.forking import make_forks_safe

# The names of `__init__.pyi` load on first use, so `--help` and the qudit path import no Qiskit.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

make_forks_safe()
