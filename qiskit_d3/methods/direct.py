"""Reading an observable with no projector on the Gauss laws.

Terms that commute share a setting. Only the total energy needs more than one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits import matter
from qiskit_d3.circuits.bases import link_basis, site_basis
from qiskit_d3.circuits.encoding import CODEWORDS, link_qubits, site_qubits
from qiskit_d3.methods.setting import Bits, Register, Scores, Setting, with_basis_changes
from qiskit_d3.methods.shares import Share, hopping_layers, name_of, share_out
from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model, electric_energies
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.paths import product_along
from qiskit_d3.theory.terms import Electric, Hopping, Occupation, Term, Trace

_ELEMENT_OF_CODE = np.zeros(8, dtype=np.uint8)
_ELEMENT_OF_CODE[list(CODEWORDS)] = range(group.ORDER)
_LOOP_ENERGIES = np.fromfunction(np.vectorize(matter.loop_energy), (2, 2, 2, 2), dtype=int)

Registers = dict[int, Register]


def direct_settings(
    observable: Observable, drop_leaked: bool, radius: int | None = None
) -> list[Setting]:
    """Settings in which each term counts as 0 where one of its links holds an unused code.

    With `drop_leaked`, an unused code gives the shot the weight 0: on any link, or on those at the
    vertices within `radius` links of the observable.
    """
    model, watched = observable.model, set[int]()
    if drop_leaked:
        vertices = observable.verified_vertices(radius)
        watched = {link for vertex in vertices for link in model.lattice.links_at[vertex]}
    if observable.is_violation:
        return [_violation_setting(observable, watched)]
    terms = observable.terms
    families: list[Sequence[Term]] = [
        [term for term in terms if isinstance(term, Trace | Occupation)],
        [term for term in terms if isinstance(term, Electric)],
        *hopping_layers(model, [term for term in terms if isinstance(term, Hopping)]),
    ]
    families = [family for family in families if family]
    shares = share_out(model, families, [1] * len(families))
    return [_setting(model, share, watched) for share in shares]


def local_value(
    model: Model, term: Term, links: Registers, sites: Registers, bits: Bits
) -> np.ndarray:
    """A term that is no trace and no hop on a loop, from registers that were rotated to read it."""
    if isinstance(term, Occupation):
        return sites[term.vertex].reading(bits)
    assert isinstance(term, Electric | Hopping)
    link = links[term.link]
    if isinstance(term, Electric):
        energies = np.array(electric_energies(model.coupling))
        return link.valid(bits) * energies[link.reading(bits).astype(int)]
    source, target = model.lattice.links[term.link]
    return link.valid(bits) * (sites[source].reading(bits) - sites[target].reading(bits))


def _value(model: Model, term: Term, links: Registers, sites: Registers, bits: Bits) -> np.ndarray:
    if isinstance(term, Trace):
        elements = {link: _ELEMENT_OF_CODE[links[link].outcome(bits)] for link in term.path.links}
        valid = math.prod(links[link].valid(bits) for link in elements)
        return valid * group.TRACE[product_along(term.path.moves, elements)]
    if isinstance(term, Hopping) and model.lattice.links[term.link].is_loop:
        link, site = link_qubits(term.link), site_qubits(model, *term.vertices(model))
        energy = _LOOP_ENERGIES[bits[link.nonzero], bits[link.k], bits[site.b], bits[site.a]]
        return links[term.link].valid(bits) * energy
    return local_value(model, term, links, sites, bits)


def _setting(model: Model, share: Share, watched: set[int]) -> Setting:
    circuit = QuantumCircuit(model.num_qubits)
    name, reading = "group", "nothing"
    used_links, used_sites = set[int](), set[int]()
    for term in share.terms:
        match term:
            case Trace(path):
                used_links |= path.links
            case Occupation(vertex):
                used_sites.add(vertex)
            case Electric(link):
                # All links are rotated, so that the energies of different links share their shots.
                name, reading = "irreps", "irrep"
                used_links.add(link)
            case Hopping(link):
                name = name_of(model, share.terms)
                used_links.add(link)
                used_sites |= term.vertices(model)
                _diagonalise_hopping(circuit, model, link)
    links = _link_registers(model, reading)
    sites = {v: Register(site_qubits(model, v), site_basis(0, False)) for v in sorted(used_sites)}

    def value(bits: Bits) -> np.ndarray:
        return share.value(partial(_value, model, links=links, sites=sites, bits=bits))

    return _filtered(name, circuit, links, sites, used_links, watched, value)


def _diagonalise_hopping(circuit: QuantumCircuit, model: Model, link: int) -> None:
    source, target = (site_qubits(model, vertex) for vertex in model.lattice.links[link])
    if source == target:
        matter.loop_basis(circuit, link_qubits(link), source)
    else:
        matter.transform_site(circuit, link_qubits(link), target, odd=False)
        matter.hopping_basis(circuit, source, target)


def _violation_setting(observable: Observable, watched: set[int]) -> Setting:
    model = observable.model
    element, vertex = observable.indices
    actions = model.lattice.gauge_action(element, vertex)
    links, sites = _link_registers(model, "nothing"), {}
    for link, action in actions.items():
        links[link] = Register(link_qubits(link), link_basis((action,)))
    if model.has_matter:
        basis = site_basis(element, model.lattice.is_odd(vertex))
        sites[vertex] = Register(site_qubits(model, vertex), basis)
    factors = [*(links[link] for link in actions), *sites.values()]

    def value(bits: Bits) -> np.ndarray:
        return np.asarray(math.prod(register.eigenvalue(bits) for register in factors))

    circuit = QuantumCircuit(model.num_qubits)
    return _filtered(str(observable), circuit, links, sites, set(actions), watched, value)


def _link_registers(model: Model, reading: str) -> Registers:
    basis = link_basis((), reading)
    return {link: Register(link_qubits(link), basis) for link in range(model.lattice.num_links)}


def _filtered(
    name: str,
    circuit: QuantumCircuit,
    links: Registers,
    sites: Registers,
    used: set[int],
    watched: set[int],
    value: Callable[[Bits], np.ndarray],
) -> Setting:
    """The setting that reads `value` from the `used` links, if no `watched` one has leaked."""

    def score(bits: Bits) -> Scores:
        weight = math.prod((links[link].valid(bits) for link in watched), start=1.0)
        return np.asarray(weight), np.asarray(weight * value(bits))

    read = [*(links[link] for link in sorted(used | watched)), *sites.values()]
    qubits = tuple(qubit for register in read for qubit in register.qubits)
    circuit = with_basis_changes(circuit, [*links.values(), *sites.values()])
    return Setting(name, circuit, qubits, score)
