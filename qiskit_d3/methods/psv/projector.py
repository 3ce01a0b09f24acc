"""The settings of PSV, which read the gauge projector one clique at a time.

    Π = ∏_v (1/|G|) Σ_g Θ(g, v) = mean over choices C of ∏_v w(C_v, v)
    w(C, v) = 1 + Σ_{g in C} (Θ(g, v) − 1) / (|G| p_g)

A *clique* C is a largest set of commuting elements: D3 has four, and D4 and Q8 have three. A share
p_g of them holds g. One clique for each vertex is a setting: its Θ commute, so one rotation of each
link and site shows all their
eigenvalues. A physical state has w = 1 in every setting, which makes equal shots the best, and
cliques may be drawn uniformly. In the tree gauge, v runs over the free vertices alone.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from operator import methodcaller
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.bases import link_basis, site_basis
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.methods.parts import as_parts, read_together
from qiskit_d3.methods.psv import VARIANTS
from qiskit_d3.methods.setting import Bits, MeasurementSetting, Register, Scores, with_basis_changes
from qiskit_d3.methods.terms import BasisChange, MeasuredBits, Reader, Readout
from qiskit_d3.methods.tree_gauge import Trees, fix_gauge, spanning_trees
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

MAX_SETTINGS = 4096


@cache
def _coefficients(group: Group, clique: int) -> dict[int, float]:
    """Those of ``Re Θ(g) − 1`` in w. An element stands for its inverse too."""
    found: defaultdict[int, float] = defaultdict(float)
    for element in group.cliques[clique][1:]:
        holding = sum(element in members for members in group.cliques.values())
        found[min(element, int(group.inverse[element]))] += len(group.cliques) / holding
    return {element: total / group.order for element, total in found.items()}


def psv_settings(
    observable: Observable, variant: str, radius: int | None, samples: int, seed: int | None
) -> list[MeasurementSetting]:
    """Settings whose mean weight is Tr(Πρ) and whose mean value is Tr(OΠρ)."""
    if variant not in VARIANTS:
        raise unknown("PSV variant", variant, VARIANTS)
    model, vertices = observable.model, observable.verified_vertices(radius)
    sets = read_together(observable, verified=True)
    if variant == "tree" and any(not each.off_tree for readouts in sets for each in readouts):
        # With no tree, the cliques of all links at once would take the other terms' shots.
        sets = [fewer for readouts in sets for fewer in _beside_trees(model.lattice, readouts)]
    gauges, counts = [], []
    for readouts in sets:
        trees = Trees.without_links(vertices)
        if variant == "tree":
            trees = trees_for(model.lattice, vertices, readouts)
        gauges.append(trees)
        choices = len(model.group.cliques) ** len(trees.free_vertices)
        counts.append(samples if variant == "sampled" else choices)
        if max(sum(counts), min(counts) * len(sets)) > MAX_SETTINGS:
            raise InputError(
                f"PSV of {observable} by the variant {variant!r} needs more than {MAX_SETTINGS} "
                f"settings on the {model.lattice} lattice. Use fewer sampled settings, one "
                "plaquette or link in the tree gauge, or a radius."
            )
    rng, settings = np.random.default_rng(seed), []
    for trees, part in zip(gauges, as_parts(observable, sets, counts), strict=True):
        change = BasisChange(QuantumCircuit(model.num_qubits), trees.links)
        fix_gauge(change.circuit, model, trees)
        read = part.reader(methodcaller("verified", change))
        free = trees.free_vertices
        chosen: Iterable[Sequence[int]] = product(model.group.cliques, repeat=len(free))
        if variant == "sampled":
            chosen = rng.choice(list(model.group.cliques), size=(samples, len(free))).tolist()
        prefix = f"{'tree' if trees.links else 'cliques'}-{part.name}-{len(vertices)}"
        prefix += observable.tag
        links = frozenset().union(*({*each.along_tree, *each.off_tree} for each in part.readouts))
        for number, cliques in enumerate(chosen):
            # The number keeps apart the shots of a choice that is drawn twice.
            name = f"{prefix}-{''.join(map(str, cliques))}-{number}"
            by_vertex = dict(zip(free, cliques, strict=True))
            setting = _setting(name, model, trees, by_vertex, change, read)
            settings.append(replace(setting, observed_links=links))
    return settings


def trees_for(lattice: Lattice, vertices: Sequence[int], readouts: Sequence[Readout]) -> Trees:
    """The trees that these terms ask for."""
    return spanning_trees(
        lattice,
        [*readouts[0].free_vertices, *vertices],
        preferred={link for each in readouts for link in each.along_tree},
        avoided={link for each in readouts for link in each.off_tree},
    )


def _beside_trees(lattice: Lattice, readouts: list[Readout]) -> list[list[Readout]]:
    """Split the terms until each set leaves a spanning tree. A link in every tree stands alone."""
    sets, left = [], [each for each in readouts if each.off_tree]
    while left:
        others = set(range(lattice.num_links)).difference(*(each.off_tree for each in left))
        tree = spanning_trees(lattice, range(lattice.num_vertices), preferred=others).links
        if not (beside := [each for each in left if tree.isdisjoint(each.off_tree)]):
            break
        sets.append(beside)
        left = [each for each in left if not tree.isdisjoint(each.off_tree)]
    sets += [[each] for each in left]
    beside_any_tree = [each for each in readouts if not each.off_tree]
    if not sets:
        return [beside_any_tree]
    return [sets[0] + beside_any_tree, *sets[1:]]


def _setting(
    name: str,
    model: Model,
    trees: Trees,
    cliques: dict[int, int],
    change: BasisChange,
    read: Reader,
) -> MeasurementSetting:
    """After `change`, rotate each link and site to show the Θ of each free vertex's clique."""
    lattice, in_tree, coding = model.lattice, trees.links, coding_of(model.group)
    coefficients = {vertex: _coefficients(model.group, name) for vertex, name in cliques.items()}
    links: dict[int, Register] = {}
    sites: dict[int, Register] = {}
    #: The factors of Θ, by free vertex and element: a register, and which of its eigenvalues.
    factors: defaultdict[tuple[int, int], list[tuple[Register, int]]] = defaultdict(list)
    touched = {link for vertex in trees.free_vertex for link in lattice.links_at[vertex]}
    for link in sorted(touched.union(change.ends)):
        qubits = change.extra_links.get(link, link_qubits(link))
        if link in in_tree:
            links[link] = Register(qubits, link_basis(coding, (), "uniform"))
            continue
        left, right = map(trees.free_vertex.get, change.ends.get(link) or lattice.links[link])
        ends = sorted({vertex for vertex in (left, right) if vertex is not None})
        acting = [(vertex, element) for vertex in ends for element in coefficients[vertex]]
        actions = tuple((g * (vertex == left), g * (vertex == right)) for vertex, g in acting)
        basis = link_basis(coding, actions, change.readings.get(link, "nothing"))
        links[link] = Register(qubits, basis)
        for index, transformation in enumerate(acting):
            factors[transformation].append((links[link], index))
    for vertex, free in sorted(trees.free_vertex.items()) if model.has_matter else ():
        basis = site_basis(coding, tuple(coefficients[free]), lattice.is_odd(vertex))
        sites[vertex] = Register(site_qubits(model, vertex), basis)
        for index, element in enumerate(coefficients[free]):
            factors[free, element].append((sites[vertex], index))

    def shortfall(vertex: int, element: int, bits: Bits) -> Any:
        """``Re Θ − 1``."""
        members = factors[vertex, element]
        return np.real(math.prod(each.eigenvalue(bits, index) for each, index in members)) - 1

    def score(bits: Bits) -> Scores:
        found = MeasuredBits(bits, links, sites)
        weight: Any = math.prod(found.reading(n) if n in in_tree else found.valid(n) for n in links)
        for vertex, own in coefficients.items():
            weight = weight * (1 + sum(c * shortfall(vertex, g, bits) for g, c in own.items()))
        return np.asarray(weight), np.asarray(weight * read(found))

    registers = [*links.values(), *sites.values()]
    measured = (*(qubit for register in registers for qubit in register.qubits), *change.flags)
    return MeasurementSetting(name, with_basis_changes(change.circuit, registers), measured, score)
