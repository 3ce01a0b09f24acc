"""One home per technique: the circuits that it adds, and how it combines their outcomes.

Nothing here runs a job. A technique's class imports its circuits only when it is asked for them,
so that checking an experiment loads no Qiskit.
"""

from qiskit_d3.methods.base import Ideal, Method, MethodOptions
from qiskit_d3.methods.combined import DpsWithPsv, DpsWithZne, PsvWithZne
from qiskit_d3.methods.dps import Dps
from qiskit_d3.methods.leakage import Leakage
from qiskit_d3.methods.psv import Psv

__all__ = ["METHODS", "Method", "MethodOptions"]

METHODS: dict[str, type[Method]] = {
    "ideal": Ideal,
    "noisy": Method,
    "leakage": Leakage,
    "dps": Dps,
    "psv": Psv,
    "dps+psv": DpsWithPsv,
    "dps+zne": DpsWithZne,
    "psv+zne": PsvWithZne,
}
