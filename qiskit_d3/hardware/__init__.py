"""Running an experiment on an IBM backend: `plan`, `submit`, `status` and `collect`.

Only a backend named ``ibm_…`` is a device. ``fake_boston``, or just ``boston``, is a calibration
snapshot, which Runtime's local mode simulates on this machine.
"""

from qiskit_d3.hardware.collection import collect
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import Plan, plan
from qiskit_d3.hardware.service import ServiceError
from qiskit_d3.hardware.submission import submit
from qiskit_d3.hardware.tracking import Status, status

__all__ = ["Options", "Plan", "ServiceError", "Status", "collect", "plan", "status", "submit"]
