"""Running an experiment on a device: `tune`, `plan`, `pilot`, `submit`, `status` and `collect`.

Of all names, only ``ibm_…`` is a device. ``fake_boston``, or just ``boston``, is a calibration
snapshot, which is simulated on this machine. ``files`` writes circuits for any other machine.
Any other backend, or a sampler, is an object.
"""

from qiskit_d3.hardware.backends.ibm.account import ServiceError
from qiskit_d3.hardware.collecting import collect
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import plan
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.hardware.plans.scan import ScanPlan
from qiskit_d3.hardware.submitting import pilot, submit
from qiskit_d3.hardware.tuning import tune
from qiskit_d3.hardware.verdict import PilotReport
from qiskit_d3.hardware.watching import Status, status

__all__ = [
    "Options",
    "PilotReport",
    "Plan",
    "ScanPlan",
    "ServiceError",
    "Status",
    "collect",
    "pilot",
    "plan",
    "status",
    "submit",
    "tune",
]
