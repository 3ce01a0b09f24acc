"""The tree gauge, in which one vertex's gauge transformations stand for those of a whole tree.

Multiplying each tree link into the links beyond it leaves ``Π = ∏_tree |uniform><uniform| × Π_v``,
where Π_v transforms all other links of the tree's vertices by one element. So only the cliques of
one *free vertex* v remain. The paper has no tree, and each vertex is free.
"""

from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import append_inverse
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.gauge import transform_by_control
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model


class Trees(NamedTuple):
    """Trees of links that span the vertices whose Gauss laws are enforced."""

    #: For each of those vertices, the free vertex of its tree.
    free_vertex: dict[int, int]
    #: For each vertex that is not free, nearest first, the link that leads to it.
    arrivals: dict[int, int]

    @classmethod
    def without_links(cls, vertices: Sequence[int]) -> "Trees":
        return cls({vertex: vertex for vertex in vertices}, {})

    @property
    def links(self) -> set[int]:
        return set(self.arrivals.values())

    @property
    def free_vertices(self) -> list[int]:
        return sorted(set(self.free_vertex.values()))


def spanning_trees(
    lattice: Lattice,
    vertices: Sequence[int],
    preferred: Collection[int] = (),
    avoided: Collection[int] = (),
) -> Trees:
    """As few trees as span `vertices` without the `avoided` links. The first vertex is free."""
    trees, unreached = Trees({}, {}), set(vertices)
    for free in vertices:
        queue: deque[tuple[int, int | None]] = deque([(free, None)])
        while queue:
            vertex, arrival = queue.popleft()
            if vertex not in unreached:
                continue
            unreached.remove(vertex)
            trees.free_vertex[vertex] = free
            if arrival is not None:
                trees.arrivals[vertex] = arrival
            for link in lattice.links_at[vertex]:
                for end in lattice.links[link]:
                    if end in unreached and link not in avoided:
                        (queue.appendleft if link in preferred else queue.append)((end, link))
    return trees


def fix_gauge(circuit: QuantumCircuit, model: Model, trees: Trees) -> None:
    """Afterwards, the links of `trees` count as the identity in any gauge-invariant term."""
    for vertex, link in trees.arrivals.items():
        if model.lattice.links[link].target == vertex:
            transform_by_control(circuit, model, link_qubits(link), vertex)
        else:
            append_inverse(circuit, transform_by_control, model, link_qubits(link), vertex)
