"""The first half of a PSV basis change, which all settings of one family of terms share.

A link-by-link rotation that diagonalises gauge transformations scrambles a trace or a hopping term,
so its value has to be made readable first.
"""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_d3.circuits import matter
from qiskit_d3.circuits.elementary import append_inverse, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits, site_qubits
from qiskit_d3.circuits.gauge import transform_by_control
from qiskit_d3.circuits.paths import copy_product, multiply_along
from qiskit_d3.circuits.plaquette import copy_class
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.paths import from_single_link, without_backtracks
from qiskit_d3.theory.terms import Electric, Hopping, Term, Trace


class Forest(NamedTuple):
    """Trees of links, along which the gauge is fixed. With no link, it is the paper's way."""

    #: For each vertex, the root of its tree.
    roots: dict[int, int]
    #: For each vertex that is no root, nearest first, the link that leads to it.
    arrivals: dict[int, int]

    @classmethod
    def bare(cls, vertices: Sequence[int]) -> "Forest":
        return cls({vertex: vertex for vertex in vertices}, {})

    @property
    def links(self) -> set[int]:
        return set(self.arrivals.values())


def grow_forest(
    lattice: Lattice,
    vertices: Sequence[int],
    preferred: Collection[int] = (),
    avoided: Collection[int] = (),
) -> Forest:
    """As few trees as span `vertices`. The first vertex is a root."""
    forest, unreached = Forest({}, {}), set(vertices)
    for root in vertices:
        queue: deque[tuple[int, int | None]] = deque([(root, None)])
        while queue:
            vertex, arrival = queue.popleft()
            if vertex not in unreached:
                continue
            unreached.remove(vertex)
            forest.roots[vertex] = root
            if arrival is not None:
                forest.arrivals[vertex] = arrival
            for link in lattice.links_at[vertex]:
                for end in lattice.links[link]:
                    if end in unreached and link not in avoided:
                        (queue.appendleft if link in preferred else queue.append)((end, link))
    return forest


def forest_for(lattice: Lattice, vertices: Sequence[int], family: Sequence[Term]) -> Forest:
    """Trees that run along a trace's path or the hopping terms, which leaves little of them.

    They avoid the links of electric terms, with which their multiplications do not commute.
    """
    if isinstance(trace := family[0], Trace):
        # A root at the far end turns a left multiplication into a right one, which is one CX less.
        link, forward = trace.path.moves[0]
        root = lattice.links[link].target if forward else lattice.links[link].source
        return grow_forest(lattice, [root, *vertices], preferred=trace.path.links)
    return grow_forest(
        lattice,
        vertices,
        preferred={term.link for term in family if isinstance(term, Hopping)},
        avoided={term.link for term in family if isinstance(term, Electric)},
    )


class Loop(NamedTuple):
    """Three qubits that hold the product round a closed path from `vertex`."""

    qubits: LinkQubits
    vertex: int


@dataclass
class Frame:
    """After `circuit`, the projector has a simpler form, and the family's terms can be read.

    Each link of the `forest` must be in the uniform state. On all else, the vertices of one tree
    are transformed together, by one element. A trace is that of `loop`, or else its class is on
    the `flags`. A hopping term is the occupation of its source less that of its target; on a loop
    link, it follows from the trace of `loop`, the occupation and one flag.
    """

    circuit: QuantumCircuit
    forest: Forest
    loop: Loop | None = None
    #: Ancillas that hold something gauge invariant.
    flags: tuple[int, ...] = ()

    def add_ancillas(self, count: int) -> tuple[int, ...]:
        self.circuit = QuantumCircuit(self.circuit.num_qubits + count).compose(self.circuit)
        return tuple(range(self.circuit.num_qubits - count, self.circuit.num_qubits))


def make_frame(model: Model, forest: Forest, family: Sequence[Term]) -> Frame:
    """Fix the gauge along `forest`, and make `family` readable."""
    frame = Frame(QuantumCircuit(model.num_qubits), forest)
    for vertex, link in forest.arrivals.items():
        if model.lattice.links[link].target == vertex:
            transform_by_control(frame.circuit, model, link_qubits(link), vertex)
        else:
            append_inverse(frame.circuit, transform_by_control, model, link_qubits(link), vertex)
    for term in family:
        if isinstance(term, Trace):
            _expose_trace(frame, model.lattice, term)
        elif isinstance(term, Hopping):
            _expose_hopping(frame, model, term.link)
    return frame


def _expose_trace(frame: Frame, lattice: Lattice, trace: Trace) -> None:
    fixed = frame.forest.links
    if trace.plaquette is not None and not fixed:
        frame.flags = frame.add_ancillas(2)
        copy_class(frame.circuit, lattice.plaquettes[trace.plaquette], list(frame.flags))
        return
    # The forest's links count as the identity now.
    moves = [move for move in trace.path.moves if move.link not in fixed]
    if single := from_single_link(without_backtracks(moves, closed=True)):
        first, *rest = single
        frame.loop = Loop(link_qubits(first.link), lattice.links[first.link].source)
        multiply_along(frame.circuit, rest, frame.loop.qubits)
    else:
        # No link can be overwritten. The product on ancillas transforms like one more loop link.
        frame.loop = Loop(LinkQubits(*frame.add_ancillas(3)), trace.path.start)
        copy_product(frame.circuit, without_backtracks(moves, closed=False), frame.loop.qubits)


def _expose_hopping(frame: Frame, model: Model, link: int) -> None:
    ends, qubits = model.lattice.links[link], link_qubits(link)
    source, target = (site_qubits(model, vertex) for vertex in ends)
    if ends.is_loop:
        frame.loop, frame.flags = Loop(qubits, ends.source), frame.add_ancillas(1)
        matter.copy_loop_sign(frame.circuit, qubits, source, *frame.flags)
    elif link in frame.forest.links:
        matter.hopping_basis(frame.circuit, source, target)
    else:
        # Carried across the link and back, the rotation is gauge invariant.
        with within(frame.circuit, matter.transform_site, qubits, target, False):
            matter.hopping_basis(frame.circuit, source, target)
