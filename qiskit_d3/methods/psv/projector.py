"""The settings of PSV: the gauge projector, split into sets of commuting transformations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import product

import numpy as np

from qiskit_d3.circuits.bases import link_basis, site_basis
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.plaquette import TRACE_OF_CLASS
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.methods.direct import local_value
from qiskit_d3.methods.psv import PSV_VARIANTS
from qiskit_d3.methods.psv.frames import Forest, Frame, forest_for, grow_forest, make_frame
from qiskit_d3.methods.setting import Bits, Register, Scores, Setting, with_basis_changes
from qiskit_d3.methods.shares import Share, hopping_layers, name_of, share_out
from qiskit_d3.theory import group
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.terms import Electric, Hopping, Occupation, Term, Trace

MAX_SETTINGS = 4096


def clique_cover() -> list[tuple[int, ...]]:
    """A minimum clique cover of D3's commutation graph, less the identity, which fits in any.

    Commuting is transitive on the other elements, so the cliques are their centralisers. No two
    cliques' members commute, so no cover is smaller; the same holds for products over vertices.
    """
    commute = group.PRODUCT == group.PRODUCT.T
    return sorted({tuple(np.flatnonzero(row)[1:].tolist()) for row in commute[1:]})


#: A clique is the powers of its first element, so one eigenvalue settles all its members.
_CLIQUE_SIZES = {clique[0]: len(clique) for clique in clique_cover()}


def _clique_weight(generator: int, eigenvalue: np.ndarray) -> np.ndarray:
    """One clique's share of ``Σ_g Θ_g / 6``, scaled so that the mean over cliques is the whole.

    The identity is split so that a physical state scores 1 in every setting. That makes equal
    shots per setting the best allocation, and uniform sampling of cliques the right one.
    """
    members = _CLIQUE_SIZES[generator]
    return 1 + members * (eigenvalue.real - 1) * len(_CLIQUE_SIZES) / group.ORDER


class _Readout:
    """Reads a `share` after its `frame`, with the clique of ``generators[root]`` at each root."""

    def __init__(
        self, model: Model, frame: Frame, share: Share, generators: dict[int, int]
    ) -> None:
        self._model, self._frame, self._share, self._generators = model, frame, share, generators
        lattice, roots = model.lattice, frame.forest.roots
        self._uniform = frame.forest.links
        #: For each root, the registers that it transforms, each with the number of its eigenvalue.
        self._factors: defaultdict[int, list[tuple[Register, int]]] = defaultdict(list)
        self._links: dict[int, Register] = {}
        self._sites: dict[int, Register] = {}
        if loop := frame.loop:
            self._loop = self._link_register(loop.qubits, (loop.vertex, loop.vertex), "trace")
        electric = {term.link for term in share.terms if isinstance(term, Electric)}
        for link in sorted({link for vertex in roots for link in lattice.links_at[vertex]}):
            qubits = link_qubits(link)
            if link in self._uniform:
                self._links[link] = Register(qubits, link_basis((), "uniform"))
            elif loop and qubits == loop.qubits:
                self._links[link] = self._loop
            else:
                reading = "irrep" if link in electric else "nothing"
                self._links[link] = self._link_register(qubits, lattice.links[link], reading)
        if loop and min(loop.qubits) >= model.num_qubits:
            self._links[lattice.num_links] = self._loop
        for vertex in sorted(roots) if model.has_matter else ():
            basis = site_basis(generators[roots[vertex]], lattice.is_odd(vertex))
            self._sites[vertex] = Register(site_qubits(model, vertex), basis)
            self._factors[roots[vertex]].append((self._sites[vertex], 0))

    def _link_register(
        self, qubits: tuple[int, ...], ends: tuple[int, int], reading: str
    ) -> Register:
        left, right = (self._frame.forest.roots.get(end) for end in ends)
        acting = sorted({root for root in (left, right) if root is not None})
        actions = tuple(
            (
                self._generators[root] if root == left else 0,
                self._generators[root] if root == right else 0,
            )
            for root in acting
        )
        register = Register(qubits, link_basis(actions, reading))
        for index, root in enumerate(acting):
            self._factors[root].append((register, index))
        return register

    def setting(self, name: str) -> Setting:
        registers = [*self._links.values(), *self._sites.values()]
        qubits = (*(q for register in registers for q in register.qubits), *self._frame.flags)
        return Setting(
            name, with_basis_changes(self._frame.circuit, registers), qubits, self._score
        )

    def _score(self, bits: Bits) -> Scores:
        weight = math.prod(
            register.reading(bits) if link in self._uniform else register.valid(bits)
            for link, register in self._links.items()
        )
        for root, members in self._factors.items():
            eigenvalue = math.prod(register.eigenvalue(bits, index) for register, index in members)
            weight = weight * _clique_weight(self._generators[root], np.asarray(eigenvalue))
        value = self._share.value(partial(self._value, bits=bits))
        return np.asarray(weight), np.asarray(weight * value)

    def _value(self, term: Term, bits: Bits) -> np.ndarray:
        loop, flags = self._frame.loop, [bits[qubit] for qubit in self._frame.flags]
        if isinstance(term, Trace):
            if loop:
                return self._loop.reading(bits)
            return np.take(TRACE_OF_CLASS, flags[0] + 2 * flags[1])
        if isinstance(term, Hopping) and loop:
            # U + U† is Tr U for a rotation. For a reflection it is ±2 on one fermion, and 0 on two.
            trace, fermions = self._loop.reading(bits), self._sites[loop.vertex].reading(bits)
            reflected = np.where(fermions == 1, 2.0 - 4.0 * flags[0], 0.0)
            return np.where(trace == 0, reflected, trace * fermions)
        return local_value(self._model, term, self._links, self._sites, bits)


def _families(observable: Observable, use_trees: bool) -> list[list[Term]]:
    """The terms that can be read together. A trace, or a hop on a loop, has settings of its own."""
    model, terms = observable.model, observable.terms
    electric = [term for term in terms if isinstance(term, Electric)]
    hops = [term for term in terms if isinstance(term, Hopping)]
    on_loops = [term for term in hops if model.lattice.links[term.link].is_loop]
    local: list[list[Term]] = [[*electric]]
    # Cliques read all links at once, but beside other terms their number would take all the shots.
    if use_trees and 0 < len(electric) < len(terms):
        local = _outside_trees(model.lattice, electric)
    local[0] += [term for term in terms if isinstance(term, Occupation)]
    families: list[Sequence[Term]] = [
        *([term] for term in terms if isinstance(term, Trace)),
        *local,
        *hopping_layers(model, [term for term in hops if term not in on_loops]),
        *([term] for term in on_loops),
    ]
    return [list(family) for family in families if family]


def _outside_trees(lattice: Lattice, terms: Sequence[Electric]) -> list[list[Term]]:
    """Families that some spanning tree avoids. A link that is in every tree stands alone."""
    families: list[list[Term]] = []
    while terms:
        done = set(range(lattice.num_links)) - {term.link for term in terms}
        tree = grow_forest(lattice, range(lattice.num_vertices), preferred=done).links
        if not (outside := [term for term in terms if term.link not in tree]):
            break
        families.append([*outside])
        terms = [term for term in terms if term.link in tree]
    return families + [[term] for term in terms]


def psv_settings(
    observable: Observable, variant: str, radius: int | None, samples: int, seed: int | None
) -> list[Setting]:
    """Settings whose mean weight is Tr(Πρ) and whose mean value is Tr(OΠρ)."""
    if variant not in PSV_VARIANTS:
        raise unknown("PSV variant", variant, PSV_VARIANTS)
    model, vertices = observable.model, observable.verified_vertices(radius)
    families = _families(observable, use_trees=variant == "tree")
    forests, counts = [], []
    for family in families:
        forest = Forest.bare(vertices)
        if variant == "tree":
            forest = forest_for(model.lattice, vertices, family)
        cliques = len(_CLIQUE_SIZES) ** len(set(forest.roots.values()))
        forests.append(forest)
        counts.append(samples if variant == "sampled" else cliques)
        if max(sum(counts), min(counts) * len(families)) > MAX_SETTINGS:
            raise InputError(
                f"PSV of {observable} by the variant {variant!r} needs more than {MAX_SETTINGS} "
                f"settings on the {model.lattice} lattice. Use fewer sampled settings, one "
                "plaquette or link in the tree gauge, or a radius."
            )
    rng = np.random.default_rng(seed)
    settings = []
    for forest, share in zip(forests, share_out(model, families, counts), strict=True):
        frame, roots = make_frame(model, forest, share.terms), sorted(set(forest.roots.values()))
        prefix = f"{'tree' if forest.links else 'cliques'}-{name_of(model, share.terms)}"
        choices: Iterable[Sequence[int]] = product(_CLIQUE_SIZES, repeat=len(roots))
        if variant == "sampled":
            choices = rng.choice(list(_CLIQUE_SIZES), size=(samples, len(roots))).tolist()
        for number, choice in enumerate(choices):
            # The number keeps apart the shots of a clique that is drawn twice.
            name = f"{prefix}-{len(vertices)}-{''.join(map(str, choice))}-{number}"
            generators = dict(zip(roots, choice, strict=True))
            settings.append(_Readout(model, frame, share, generators).setting(name))
    return settings
