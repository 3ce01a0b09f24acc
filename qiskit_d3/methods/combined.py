"""Methods that use two techniques at once."""

from qiskit_d3.methods.dps import Dps
from qiskit_d3.methods.psv import Psv
from qiskit_d3.methods.zne import Zne


class DpsWithPsv(Psv, Dps):
    """The method ``dps+psv``: PSV of the shots that pass every check."""


class PsvWithZne(Zne, Psv):
    """The method ``psv+zne``. Extrapolation goes after the faults that PSV cannot see."""


class DpsWithZne(Zne, Dps):
    """The method ``dps+zne``. The checks are folded with the steps."""
