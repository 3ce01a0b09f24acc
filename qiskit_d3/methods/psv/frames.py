"""The first half of a PSV basis change, which all settings of one term share.

A link-by-link rotation that diagonalises gauge transformations scrambles the plaquette, so the
plaquette's value has to be made readable first.
"""

from collections import deque
from dataclasses import dataclass, field

from qiskit import QuantumCircuit

from qiskit_d3.circuits import arithmetic
from qiskit_d3.circuits.elementary import append_inverse
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.gauge import transform_by_control
from qiskit_d3.circuits.plaquette import copy_class
from qiskit_d3.theory.lattice import Lattice, Plaquette
from qiskit_d3.theory.model import Model


@dataclass
class Frame:
    """After `circuit`, the projector has a simpler form.

    Each of `uniform_links` must be in the uniform state. On all else, the vertices that `leaders`
    maps to one leader are transformed together, by one element. A plaquette's trace is that of
    `trace_link`, or else its class is on two ancillas after the data.
    """

    name: str
    circuit: QuantumCircuit
    leaders: dict[int, int]
    uniform_links: set[int] = field(default_factory=set)
    trace_link: int | None = None


def plain_frame(model: Model, vertices: list[int], plaquette: Plaquette | None) -> Frame:
    """The paper's way: leave the links alone, and copy the plaquette's class to ancillas."""
    size = model.num_qubits
    frame = Frame("cliques", QuantumCircuit(size + 2 * bool(plaquette)), {v: v for v in vertices})
    if plaquette:
        copy_class(frame.circuit, plaquette, [size, size + 1])
    return frame


def _spanning_tree(
    lattice: Lattice, vertices: list[int], root: int, preferred: set[int]
) -> dict[int, int]:
    """For each vertex but the root, nearest first, the link that leads to it."""
    unreached = set(vertices)
    tree: dict[int, int] = {}
    queue: deque[tuple[int, int]] = deque([(root, -1)])
    while queue:
        vertex, arrival = queue.popleft()
        if vertex not in unreached:
            continue
        unreached.remove(vertex)
        if vertex != root:
            tree[vertex] = arrival
        for link in lattice.links_at[vertex]:
            for end in lattice.links[link]:
                if end in unreached:
                    (queue.appendleft if link in preferred else queue.append)((end, link))
    return tree


def tree_frame(model: Model, vertices: list[int], plaquette: Plaquette | None) -> Frame:
    """Fix the gauge along a spanning tree, so that only the root's transformation remains.

    The tree runs round `plaquette`, which leaves its product on one link, or on two.
    """
    lattice = model.lattice
    if len(vertices) == 1:
        return plain_frame(model, vertices, plaquette)
    # A root at the far end turns a left multiplication into a right one, which is one CX less.
    root = lattice.links[plaquette.bottom].target if plaquette else vertices[0]
    tree = _spanning_tree(lattice, vertices, root, set(plaquette or ()))
    circuit = QuantumCircuit(model.num_qubits)
    for vertex, link in tree.items():
        if lattice.links[link].target == vertex:
            transform_by_control(circuit, model, link_qubits(link), vertex)
        else:
            append_inverse(circuit, transform_by_control, model, link_qubits(link), vertex)
    frame = Frame("tree", circuit, dict.fromkeys(vertices, root), set(tree.values()))
    if plaquette:
        frame.trace_link, *others = (link for link in plaquette if link not in frame.uniform_links)
        for other in others:
            # Two loop links are left, and they run in opposite directions round the plaquette.
            operands = link_qubits(other), link_qubits(frame.trace_link)
            append_inverse(circuit, arithmetic.multiply_right, *operands)
    return frame
