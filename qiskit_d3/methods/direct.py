"""Reading an observable with no projector on the Gauss laws: one setting is enough."""

import math
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.bases import link_basis, site_basis
from qiskit_d3.circuits.encoding import CODEWORDS, link_qubits, site_qubits
from qiskit_d3.methods.setting import Bits, Register, Scores, Setting, with_basis_changes
from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model, electric_energies
from qiskit_d3.theory.observables import Observable, Term

_ELEMENT_OF_CODE = np.zeros(8, dtype=np.uint8)
_ELEMENT_OF_CODE[list(CODEWORDS)] = range(group.ORDER)


def local_value(
    model: Model, term: Term, links: dict[int, Register], sites: dict[int, Register], bits: Bits
) -> np.ndarray:
    """An electric or occupation term, from registers that were rotated to read it."""
    if term.kind == "occupation":
        return sites[term.place].reading(bits)
    link = links[term.place]
    energies = np.array(electric_energies(model.coupling))
    return link.valid(bits) * energies[link.reading(bits).astype(int)]


def _trace(registers: list[Register], bits: Bits) -> np.ndarray:
    a, b, c, d = (_ELEMENT_OF_CODE[register.outcome(bits)] for register in registers)
    factors = (a, b, group.INVERSE[c], group.INVERSE[d])
    trace = group.TRACE[reduce(lambda left, right: group.PRODUCT[left, right], factors)]
    return trace * math.prod(register.valid(bits) for register in registers)


def direct_setting(observable: Observable, drop_leaked: bool) -> Setting:
    """Each term counts as 0 where one of its links holds an unused code.

    With `drop_leaked`, an unused code on any link gives the shot the weight 0.
    """
    model, lattice = observable.model, observable.model.lattice
    electric = observable.kind == "electric_energy"
    plain = link_basis((), "irrep" if electric else "nothing")
    links = {link: Register(link_qubits(link), plain) for link in range(lattice.num_links)}
    sites = {}
    if observable.is_violation:
        element, vertex = observable.indices
        actions = lattice.gauge_action(element, vertex)
        for link, action in actions.items():
            links[link] = Register(link_qubits(link), link_basis((action,)))
        if model.has_matter:
            basis = site_basis(element, lattice.is_odd(vertex))
            sites[vertex] = Register(site_qubits(model, vertex), basis)
        name, used = str(observable), set(actions)
    elif observable.kind == "occupation":
        (vertex,) = observable.indices
        sites[vertex] = Register(site_qubits(model, vertex), site_basis(0, False))
        name, used = "group", set()
    elif electric:
        name, used = "irreps", set(links)
    else:
        name = "group"
        used = {link for term in observable.terms for link in lattice.plaquettes[term.place]}
    read = [links[link] for link in sorted(links if drop_leaked else used)] + [*sites.values()]

    def term_value(term: Term, bits: Bits) -> np.ndarray:
        if term.kind == "trace":
            return _trace([links[link] for link in lattice.plaquettes[term.place]], bits)
        return local_value(model, term, links, sites, bits)

    def score(bits: Bits) -> Scores:
        if observable.is_violation:
            factors = [*(links[link] for link in used), *sites.values()]
            value = np.asarray(math.prod(register.eigenvalue(bits) for register in factors))
        else:
            value = np.asarray(sum(t.factor * term_value(t, bits) for t in observable.terms))
        weight = math.prod(register.valid(bits) for register in read) if drop_leaked else 1.0
        return np.asarray(weight), np.asarray(weight * value)

    circuit = with_basis_changes(
        QuantumCircuit(model.num_qubits), [*links.values(), *sites.values()]
    )
    return Setting(name, circuit, tuple(q for register in read for q in register.qubits), score)
