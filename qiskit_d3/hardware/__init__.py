"""Running an experiment on an IBM backend: `plan`, `submit`, `status` and `collect`.

Only a backend named ``ibm_…`` is a device. ``fake_boston``, or just ``boston``, is a calibration
snapshot, which Runtime's local mode simulates on this machine.
"""

from qiskit_d3.hardware.collecting import collect
from qiskit_d3.hardware.ibm.account import ServiceError
from qiskit_d3.hardware.job_states import Status, status
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import Plan, plan
from qiskit_d3.hardware.submitting import submit

__all__ = ["Options", "Plan", "ServiceError", "Status", "collect", "plan", "status", "submit"]
