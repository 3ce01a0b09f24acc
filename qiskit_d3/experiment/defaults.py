"""The defaults that follow from the model and the noise."""

from collections.abc import Sequence

from qiskit_d3.experiment.noise import ChipCalibration, NoiseValue, kind_of
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.readout import MOST_CORRECTED_QUBITS
from qiskit_d3.targets.snapshots import gates_of_snapshot
from qiskit_d3.targets.suppression import allows_frames
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

#: The paper's comparison, which is the default under any noise but a device's.
PAPER_METHODS = (IDEAL, "noisy", "dps", "psv")
PSV_ANCILLAS = 2  # at most


def order_for(model: Model) -> int:
    """With no matter, the second order takes no more two-qubit gates than the first."""
    return 1 if model.has_matter else 2


def psv_radius_for(model: Model, noise: NoiseValue) -> int | None:
    """That of the default methods. On a large device, hardly a shot obeys every Gauss law."""
    is_large = model.num_qubits + PSV_ANCILLAS > MOST_CORRECTED_QUBITS
    return 0 if is_large and kind_of(noise).is_of_device else None


def methods_for(
    noise: NoiseValue, observables: Sequence[Observable], radius: int | None, primitive: str
) -> tuple[str, ...]:
    """The default methods, less any part that these observables and options rule out."""
    kind = kind_of(noise)
    if not kind.acts:
        return (IDEAL,)
    if any(each.is_violation for each in observables):  # PSV and ZNE give no such value
        return ("noisy", "dps") if kind.is_of_device else (IDEAL, "noisy", "dps")
    if not kind.is_of_device:
        return PAPER_METHODS
    places = (place for each in observables for part in each.scored for place in part.translates)
    widest = max(_qubits_verified(place, radius) for place in places)
    if primitive == "estimator" or widest > MOST_CORRECTED_QUBITS:
        return "noisy", "psv+zne"
    return "noisy", "psv+readout+zne"


def _qubits_verified(observable: Observable, radius: int | None) -> int:
    model, vertices = observable.model, observable.verified_vertices(radius)
    links = {link for vertex in vertices for link in model.lattice.links_at[vertex]}
    sites = len(vertices) if model.has_matter else 0
    return 3 * len(links) + 2 * sites + PSV_ANCILLAS


def twirling_for(noise: NoiseValue) -> str:
    """Frames add no pulse, so a device gets them wherever its gates allow."""
    if isinstance(noise, ChipCalibration):
        gates = noise.target.operation_names
    elif device := kind_of(noise).device:
        gates = gates_of_snapshot(device)
    else:
        return "off"
    return "frames" if allows_frames(gates) else "off"


def decoupling_for(noise: NoiseValue) -> str:
    """It is Runtime's work, so only IBM's chips get it."""
    at_ibm = noise.is_ibms if isinstance(noise, ChipCalibration) else kind_of(noise).device
    return "auto" if at_ibm else "off"
