"""The settings of PSV, which read the gauge projector one clique at a time.

    Π = ∏_v (1/6) Σ_g Θ(g, v) = mean over choices C of ∏_v w(C_v, v)
    w(C, v) = 1 + (4/6) Σ_{g in C} (Θ(g, v) − 1)

A *clique* C is a set of commuting elements; D3 has four, the identity aside. One clique for each
vertex is a setting: its Θ commute, so one rotation of each link and site shows all their
eigenvalues. A physical state has w = 1 in every setting, which makes equal shots the best, and
cliques may be drawn uniformly. In the tree gauge, v runs over the free vertices alone.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from operator import methodcaller

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.d3.bases import link_basis, site_basis
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits, site_qubits
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.methods.base import PSV_VARIANTS
from qiskit_d3.methods.parts import as_parts, read_together
from qiskit_d3.methods.setting import Bits, Register, Scores, Setting, with_basis_changes
from qiskit_d3.methods.terms import BasisChange, Outcomes, Reader, Readout
from qiskit_d3.methods.tree_gauge import Trees, fix_gauge, spanning_trees
from qiskit_d3.theory import group
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

MAX_SETTINGS = 4096


def clique_cover() -> list[tuple[int, ...]]:
    """A minimum clique cover of D3's commutation graph, less the identity, which fits in any.

    Commuting is transitive on the other elements, so the cliques are their centralisers. No two
    cliques' members commute, so no cover is smaller; the same holds for products over vertices.
    """
    commute = group.PRODUCT == group.PRODUCT.T
    return sorted({tuple(np.flatnonzero(row)[1:].tolist()) for row in commute[1:]})


#: A clique is the powers of its first element, which names it: one eigenvalue settles them all.
_CLIQUE_SIZES = {clique[0]: len(clique) for clique in clique_cover()}


def _clique_weight(clique: int, eigenvalue: np.ndarray) -> np.ndarray:
    """w, from the eigenvalue of the clique's first Θ."""
    return 1 + _CLIQUE_SIZES[clique] * (eigenvalue.real - 1) * len(_CLIQUE_SIZES) / group.ORDER


def psv_settings(
    observable: Observable, variant: str, radius: int | None, samples: int, seed: int | None
) -> list[Setting]:
    """Settings whose mean weight is Tr(Πρ) and whose mean value is Tr(OΠρ)."""
    if variant not in PSV_VARIANTS:
        raise unknown("PSV variant", variant, PSV_VARIANTS)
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
        choices = len(_CLIQUE_SIZES) ** len(trees.free_vertices)
        counts.append(samples if variant == "sampled" else choices)
        if max(sum(counts), min(counts) * len(sets)) > MAX_SETTINGS:
            raise InputError(
                f"PSV of {observable} by the variant {variant!r} needs more than {MAX_SETTINGS} "
                f"settings on the {model.lattice} lattice. Use fewer sampled settings, one "
                "plaquette or link in the tree gauge, or a radius."
            )
    rng, settings = np.random.default_rng(seed), []
    for trees, part in zip(gauges, as_parts(sets, counts), strict=True):
        change = BasisChange(QuantumCircuit(model.num_qubits), trees.links)
        fix_gauge(change.circuit, model, trees)
        read = part.reader(methodcaller("verified", change))
        free = trees.free_vertices
        chosen: Iterable[Sequence[int]] = product(_CLIQUE_SIZES, repeat=len(free))
        if variant == "sampled":
            chosen = rng.choice(list(_CLIQUE_SIZES), size=(samples, len(free))).tolist()
        prefix = f"{'tree' if trees.links else 'cliques'}-{part.name}-{len(vertices)}"
        for number, cliques in enumerate(chosen):
            # The number keeps apart the shots of a choice that is drawn twice.
            name = f"{prefix}-{''.join(map(str, cliques))}-{number}"
            by_vertex = dict(zip(free, cliques, strict=True))
            settings.append(_setting(name, model, trees, by_vertex, change, read))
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
    first, *rest = sets + [[each] for each in left] or [[]]
    return [first + [each for each in readouts if not each.off_tree], *rest]


def _setting(
    name: str,
    model: Model,
    trees: Trees,
    cliques: dict[int, int],
    change: BasisChange,
    read: Reader,
) -> Setting:
    """After `change`, rotate each link and site to show the Θ of each free vertex's clique."""
    lattice, in_tree = model.lattice, trees.links
    links: dict[int, Register] = {}
    sites: dict[int, Register] = {}
    #: The factors of each free vertex's Θ: a register, and which of its eigenvalues.
    factors: defaultdict[int, list[tuple[Register, int]]] = defaultdict(list)
    touched = {link for vertex in trees.free_vertex for link in lattice.links_at[vertex]}
    for link in sorted(touched.union(change.ends)):
        qubits = link_qubits(link)
        if link == lattice.num_links:
            qubits = LinkQubits(*range(model.num_qubits, model.num_qubits + 3))
        if link in in_tree:
            links[link] = Register(qubits, link_basis((), "uniform"))
            continue
        left, right = map(trees.free_vertex.get, change.ends.get(link) or lattice.links[link])
        acting = sorted({vertex for vertex in (left, right) if vertex is not None})
        actions = tuple((cliques[v] * (v == left), cliques[v] * (v == right)) for v in acting)
        links[link] = Register(qubits, link_basis(actions, change.readings.get(link, "nothing")))
        for index, vertex in enumerate(acting):
            factors[vertex].append((links[link], index))
    for vertex, free in sorted(trees.free_vertex.items()) if model.has_matter else ():
        basis = site_basis(cliques[free], lattice.is_odd(vertex))
        sites[vertex] = Register(site_qubits(model, vertex), basis)
        factors[free].append((sites[vertex], 0))

    def score(bits: Bits) -> Scores:
        found = Outcomes(bits, links, sites)
        weight = math.prod(found.reading(n) if n in in_tree else found.valid(n) for n in links)
        for vertex, members in factors.items():
            eigenvalue = math.prod(register.eigenvalue(bits, index) for register, index in members)
            weight = weight * _clique_weight(cliques[vertex], np.asarray(eigenvalue))
        return np.asarray(weight), np.asarray(weight * read(found))

    registers = [*links.values(), *sites.values()]
    measured = (*(qubit for register in registers for qubit in register.qubits), *change.flags)
    return Setting(name, with_basis_changes(change.circuit, registers), measured, score)
