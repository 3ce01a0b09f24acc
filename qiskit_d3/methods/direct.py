"""Reading an observable with no projector on the Gauss laws.

Terms that commute share a setting. Only a sum, such as the total energy, needs more than one.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.bases import link_basis, site_basis
from qiskit_d3.methods.parts import Part, as_parts, read_together
from qiskit_d3.methods.setting import Bits, MeasurementSetting, Register, Scores, with_basis_changes
from qiskit_d3.methods.terms import BasisChange, MeasuredBits
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

RegistersByNumber = dict[int, Register]


def direct_settings(
    observable: Observable, drop_leaked: bool, radius: int | None = None
) -> list[MeasurementSetting]:
    """Settings in which each term counts as 0 where one of its links holds an unused code.

    With `drop_leaked`, an unused code gives the shot the weight 0: on any link, or on those at the
    vertices within `radius` links of the observable.
    """
    model, watched = observable.model, set[int]()
    if drop_leaked and model.group.order < 2**3:  # or no code is unused
        vertices = observable.verified_vertices(radius)
        watched = {link for vertex in vertices for link in model.lattice.links_at[vertex]}
    if observable.is_violation:
        return [_violation_setting(observable, watched)]
    sets = read_together(observable, verified=False)
    return [_setting(model, part, watched) for part in as_parts(observable, sets, [1] * len(sets))]


def _setting(model: Model, part: Part, watched: set[int]) -> MeasurementSetting:
    change = BasisChange(QuantumCircuit(model.num_qubits))
    read = part.reader(lambda readout: readout.plain(change))
    # The others are rotated as the first, so that the energies of all links share their shots.
    links = _link_registers(model, next(iter(change.readings.values()), "nothing"))
    for link, reading in change.readings.items():
        links[link] = Register(link_qubits(link), link_basis(coding_of(model.group), (), reading))
    occupation = site_basis(coding_of(model.group))
    sites = {v: Register(site_qubits(model, v), occupation) for v in sorted(change.sites)}

    def value(bits: Bits) -> np.ndarray:
        return read(MeasuredBits(bits, links, sites))

    name = part.readouts[0].plain_name or part.name
    setting = _filtered(name, change.circuit, links, sites, set(change.readings), watched, value)
    return replace(setting, qubits=(*setting.qubits, *change.flags))


def _violation_setting(observable: Observable, watched: set[int]) -> MeasurementSetting:
    model, coding = observable.model, coding_of(observable.model.group)
    element, vertex = observable.indices
    actions = model.lattice.gauge_action(element, vertex)
    links, sites = _link_registers(model, "nothing"), {}
    for link, action in actions.items():
        links[link] = Register(link_qubits(link), link_basis(coding, (action,)))
    if model.has_matter:
        basis = site_basis(coding, (element,), model.lattice.is_odd(vertex))
        sites[vertex] = Register(site_qubits(model, vertex), basis)
    factors = [*(links[link] for link in actions), *sites.values()]

    def value(bits: Bits) -> np.ndarray:
        return np.asarray(math.prod(register.eigenvalue(bits) for register in factors))

    circuit = QuantumCircuit(model.num_qubits)
    return _filtered(str(observable), circuit, links, sites, set(actions), watched, value)


def _link_registers(model: Model, reading: str) -> RegistersByNumber:
    basis = link_basis(coding_of(model.group), (), reading)
    return {link: Register(link_qubits(link), basis) for link in range(model.lattice.num_links)}


def _filtered(
    name: str,
    circuit: QuantumCircuit,
    links: RegistersByNumber,
    sites: RegistersByNumber,
    used: set[int],
    watched: set[int],
    value: Callable[[Bits], np.ndarray],
) -> MeasurementSetting:
    """The setting that reads `value` from the `used` links, if no `watched` one has leaked."""

    def score(bits: Bits) -> Scores:
        weight = math.prod((links[link].valid(bits) for link in watched), start=1.0)
        return np.asarray(weight), np.asarray(weight * value(bits))

    read = [*(links[link] for link in sorted(used | watched)), *sites.values()]
    qubits = tuple(qubit for register in read for qubit in register.qubits)
    circuit = with_basis_changes(circuit, [*links.values(), *sites.values()])
    return MeasurementSetting(name, circuit, qubits, score)
