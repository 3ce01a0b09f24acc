"""The settings of PSV: the gauge projector, split into sets of commuting transformations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from qiskit_d3.circuits.bases import link_basis, site_basis
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.plaquette import TRACE_OF_CLASS
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.methods.direct import local_value
from qiskit_d3.methods.psv import PSV_VARIANTS
from qiskit_d3.methods.psv.frames import Frame, plain_frame, tree_frame
from qiskit_d3.methods.setting import Bits, Register, Scores, Setting, with_basis_changes
from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable, Term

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


def _setting(
    model: Model, frame: Frame, generators: dict[int, int], terms: Sequence[Term], name: str
) -> Setting:
    """The setting that measures the clique of ``generators[leader]`` at each leader."""
    lattice, leaders = model.lattice, frame.leaders
    readings = {term.place: "irrep" for term in terms if term.kind == "electric"}
    readings |= dict.fromkeys(frame.uniform_links, "uniform")
    if frame.trace_link is not None:
        readings[frame.trace_link] = "trace"
    links: dict[int, Register] = {}
    sites: dict[int, Register] = {}
    factors: defaultdict[int, list[tuple[Register, int]]] = defaultdict(list)
    for link in sorted({link for vertex in leaders for link in lattice.links_at[vertex]}):
        ends = [leaders.get(end) for end in lattice.links[link]]
        acting = sorted(
            {end for end in ends if end is not None and link not in frame.uniform_links}
        )
        actions = tuple(
            (generators[v] * (v == ends[0]), generators[v] * (v == ends[1])) for v in acting
        )
        links[link] = Register(
            link_qubits(link), link_basis(actions, readings.get(link, "nothing"))
        )
        for index, leader in enumerate(acting):
            factors[leader].append((links[link], index))
    for vertex, leader in leaders.items() if model.has_matter else ():
        basis = site_basis(generators[leader], lattice.is_odd(vertex))
        sites[vertex] = Register(site_qubits(model, vertex), basis)
        factors[leader].append((sites[vertex], 0))
    ancillas = range(model.num_qubits, frame.circuit.num_qubits)

    def term_value(term: Term, bits: Bits) -> np.ndarray:
        if frame.trace_link is not None:
            return links[frame.trace_link].reading(bits)
        if ancillas:
            return np.take(TRACE_OF_CLASS, bits[ancillas[0]] + 2 * bits[ancillas[1]])
        return local_value(model, term, links, sites, bits)

    def score(bits: Bits) -> Scores:
        weight = math.prod(
            register.reading(bits) if link in frame.uniform_links else register.valid(bits)
            for link, register in links.items()
        )
        for leader, members in factors.items():
            eigenvalue = math.prod(register.eigenvalue(bits, index) for register, index in members)
            weight = weight * _clique_weight(generators[leader], np.asarray(eigenvalue))
        value = sum(term.factor * term_value(term, bits) for term in terms)
        return np.asarray(weight), np.asarray(weight * value)

    registers = [*links.values(), *sites.values()]
    qubits = (*(qubit for register in registers for qubit in register.qubits), *ancillas)
    return Setting(name, with_basis_changes(frame.circuit, registers), qubits, score)


def _families(observable: Observable) -> list[list[Term]]:
    """The terms that can be read together. Each plaquette needs settings of its own."""
    terms = observable.terms
    if terms[0].kind != "trace":
        return [terms]
    # Estimates average over settings, and a plaquette appears in only a part of them.
    return [[term._replace(factor=term.factor * len(terms))] for term in terms]


def psv_settings(
    observable: Observable, variant: str, radius: int | None, samples: int, seed: int | None
) -> list[Setting]:
    """Settings whose mean weight is Tr(Πρ) and whose mean value is Tr(OΠρ)."""
    if variant not in PSV_VARIANTS:
        raise unknown("PSV variant", variant, PSV_VARIANTS)
    model, vertices = observable.model, observable.verified_vertices(radius)
    # The tree's multiplications do not commute with the electric energy of its own links.
    use_tree = variant == "tree" and observable.kind != "electric_energy"
    families = _families(observable)
    choices_per_family = len(_CLIQUE_SIZES) ** (1 if use_tree else len(vertices))
    if len(families) * (samples if variant == "sampled" else choices_per_family) > MAX_SETTINGS:
        raise InputError(
            f"PSV of {observable} by the variant {variant!r} needs more than {MAX_SETTINGS} "
            f"settings on the {model.lattice} lattice. Use fewer sampled settings, one "
            "plaquette in the tree gauge, or a radius."
        )
    rng = np.random.default_rng(seed)
    settings = []
    for terms in families:
        kind, place, _ = terms[0]
        plaquette = model.lattice.plaquettes[place] if kind == "trace" else None
        frame = (tree_frame if use_tree else plain_frame)(model, vertices, plaquette)
        leaders = sorted(set(frame.leaders.values()))
        choices: Iterable[Sequence[int]] = product(_CLIQUE_SIZES, repeat=len(leaders))
        if variant == "sampled":
            choices = rng.choice(list(_CLIQUE_SIZES), size=(samples, len(leaders))).tolist()
        for number, choice in enumerate(choices):
            # The number keeps apart the shots of a clique that is drawn twice.
            cliques = "".join(map(str, choice))
            name = f"{frame.name}-{kind}{place}-{len(vertices)}-{cliques}-{number}"
            settings.append(
                _setting(model, frame, dict(zip(leaders, choice, strict=True)), terms, name)
            )
    return settings
