"""D3 lattice gauge theory on qubits, with symmetry verification.

After Ballini, Mildenberger, Wauters and Hauke, arXiv:2412.07844.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qiskit_d3.forking import make_forks_safe

if TYPE_CHECKING:
    from qiskit_d3.circuits.checks import gauge_check
    from qiskit_d3.circuits.encoding import CODEWORDS, IRREP_CODEWORDS
    from qiskit_d3.circuits.gates import (
        ElectricPhaseGate,
        FourierGate,
        GaugeTransformationGate,
        InversionGate,
        LeftMultiplyGate,
        RightMultiplyGate,
        TracePhaseGate,
    )
    from qiskit_d3.circuits.states import initial_state
    from qiskit_d3.circuits.step import trotter_step
    from qiskit_d3.errors import InputError, TooLargeError
    from qiskit_d3.experiment import Experiment
    from qiskit_d3.methods.dps.api import DPS
    from qiskit_d3.methods.psv.api import PSV
    from qiskit_d3.programs.resources import resources
    from qiskit_d3.qudit.operators import gauge_projector, hamiltonian
    from qiskit_d3.qudit.spectrum import Spectrum, spectrum
    from qiskit_d3.results.efficacy import (
        protection_efficacy,
        protection_efficacy_stderr,
        sampling_overhead_stderr,
    )
    from qiskit_d3.results.maps import plot_map
    from qiskit_d3.results.pictures import plot
    from qiskit_d3.results.result import Result, Series
    from qiskit_d3.results.scan import Scan
    from qiskit_d3.runs.run import run
    from qiskit_d3.runs.scan import scan
    from qiskit_d3.tallies.estimates import Estimate
    from qiskit_d3.theory.lattice import Lattice
    from qiskit_d3.theory.model import Model

__all__ = [
    "CODEWORDS",
    "DPS",
    "IRREP_CODEWORDS",
    "PSV",
    "ElectricPhaseGate",
    "Estimate",
    "Experiment",
    "FourierGate",
    "GaugeTransformationGate",
    "InputError",
    "InversionGate",
    "Lattice",
    "LeftMultiplyGate",
    "Model",
    "Result",
    "RightMultiplyGate",
    "Scan",
    "Series",
    "Spectrum",
    "TooLargeError",
    "TracePhaseGate",
    "gauge_check",
    "gauge_projector",
    "hamiltonian",
    "initial_state",
    "plot",
    "plot_map",
    "protection_efficacy",
    "protection_efficacy_stderr",
    "resources",
    "run",
    "sampling_overhead_stderr",
    "scan",
    "spectrum",
    "trotter_step",
]

# Names load on first use, so that `--help` and the qudit path never import Qiskit.
_MODULES = {
    "circuits.checks": ["gauge_check"],
    "circuits.encoding": ["CODEWORDS", "IRREP_CODEWORDS"],
    "circuits.gates": [
        "ElectricPhaseGate",
        "FourierGate",
        "GaugeTransformationGate",
        "InversionGate",
        "LeftMultiplyGate",
        "RightMultiplyGate",
        "TracePhaseGate",
    ],
    "circuits.states": ["initial_state"],
    "circuits.step": ["trotter_step"],
    "errors": ["InputError", "TooLargeError"],
    "experiment": ["Experiment"],
    "methods.dps.api": ["DPS"],
    "methods.psv.api": ["PSV"],
    "programs.resources": ["resources"],
    "qudit.operators": ["gauge_projector", "hamiltonian"],
    "qudit.spectrum": ["Spectrum", "spectrum"],
    "results.efficacy": [
        "protection_efficacy",
        "protection_efficacy_stderr",
        "sampling_overhead_stderr",
    ],
    "results.maps": ["plot_map"],
    "results.pictures": ["plot"],
    "results.result": ["Result", "Series"],
    "results.scan": ["Scan"],
    "runs.run": ["run"],
    "runs.scan": ["scan"],
    "tallies.estimates": ["Estimate"],
    "theory.lattice": ["Lattice"],
    "theory.model": ["Model"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


make_forks_safe()
