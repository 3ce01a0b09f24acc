"""Running an experiment on a device: `plan`, `submit`, `status` and `collect`.

Of all names, only ``ibm_…`` is a device. ``fake_boston``, or just ``boston``, is a calibration
snapshot, which is simulated on this machine. Any other backend, or a sampler, is an object.
"""

from qiskit_d3.hardware.collecting import collect
from qiskit_d3.hardware.ibm.account import ServiceError
from qiskit_d3.hardware.job_states import Status, status
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import Plan, plan
from qiskit_d3.hardware.submitting import submit

__all__ = ["Options", "Plan", "ServiceError", "Status", "collect", "plan", "status", "submit"]
