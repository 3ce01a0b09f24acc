"""Circuits that prepare the initial states, on the data qubits alone."""

import math
from collections import defaultdict, deque

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import append_inverse
from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.circuits.own import from_text
from qiskit_d3.circuits.paths import copy_product, multiply_along
from qiskit_d3.errors import InputError
from qiskit_d3.theory import states
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model, require_model
from qiskit_d3.theory.paths import Move, backwards, from_single_link


def initial_state(
    model: Model, state: str | states.InitialState = states.DEFAULT
) -> QuantumCircuit:
    """Prepare a gauge-invariant state from all qubits in 0, in CX and one-qubit gates.

    With matter, odd sites start full and even ones empty. The states are:

    - ``electric-vacuum``: every link in the trivial representation.
    - ``magnetic-vacuum``: the gauge projection of all links in the identity.
    - ``loop:V:PATH``: ``Tr U(PATH)`` times the electric vacuum.
    - ``string:V:PATH``: ``Σ ψ†_a(V) U(PATH)_ab ψ_b(end) / √2`` on the electric vacuum.
    - ``variational``: on an open lattice, the product over plaquettes of a function of each one's
      class, with the lowest energy. ``variational:B`` is that at the coupling B.
    - ``fluxes:P=G,P=G``: the same, but each plaquette P holds the class of the element G.

    A PATH starts at vertex V and is spelled in r, u, l and d.

    Args:
        model: The theory. Link l is qubits 3l to 3l + 2, and two qubits per site follow.
        state: The state's name.

    Returns:
        A circuit on the model's data qubits. It is exact, global phase included.

    Raises:
        InputError: If the path leaves the lattice; if a loop is not closed, or passes no link
            just once; if a string has no matter, or does not run from an even site to an odd one;
            if a variational state's lattice is periodic.
    """
    require_model(model)
    if not isinstance(state, states.InitialState):
        state = states.parse_state(state, model)
    if isinstance(state, states.SetState):
        raise InputError(
            f"{states.short_name(str(state))} has no circuit, so only a simulator of whole "
            "states can start from it. To approach a ground state by gates, take the state "
            "variational on an open lattice, or ramp from a small coupling."
        )
    circuit = QuantumCircuit(model.num_qubits, name="initial_state")
    if isinstance(state, states.OwnCircuit):
        return circuit.compose(from_text(state.qasm, model))
    coding = coding_of(model.group)
    full = set(filter(model.lattice.is_odd, range(model.num_sites)))
    if isinstance(state, states.PlaquetteState):
        _plaquette_state(circuit, coding, model.lattice, state.amplitudes(model))
    elif isinstance(state, states.MagneticVacuum) and not model.lattice.periodic:
        flat = np.tile(model.group.in_class_of(0), (model.lattice.num_plaquettes, 1))
        _plaquette_state(circuit, coding, model.lattice, flat)
    elif isinstance(state, states.MagneticVacuum):
        _pure_gauge(circuit, coding, model.lattice)
    elif isinstance(state, states.FluxLoop):
        _flux_loop(circuit, coding, model.lattice, state)
    else:
        for link in range(model.lattice.num_links):
            coding.prepare_uniform(circuit, link_qubits(link))
    if isinstance(state, states.FluxString):
        _flux_string(circuit, model, state)
        full.remove(state.path.end)
    for vertex in sorted(full):
        circuit.x(list(site_qubits(model, vertex)))
    return circuit


def _plaquette_state(
    circuit: QuantumCircuit, coding: Coding, lattice: Lattice, amplitudes: np.ndarray
) -> None:
    """The bottom row and the upright links are uniform. Each other link closes its plaquette."""
    tops = {plaquette.top for plaquette in lattice.plaquettes}
    for link in sorted(set(range(lattice.num_links)) - tops):
        coding.prepare_uniform(circuit, link_qubits(link))
    for plaquette, f in zip(lattice.plaquettes, amplitudes, strict=True):
        coding.close_plaquette(circuit, plaquette, f)


def _pure_gauge(circuit: QuantumCircuit, coding: Coding, lattice: Lattice) -> None:
    """A link that closes a loop makes that loop's product the identity; any other is uniform."""
    exits: defaultdict[int, list[tuple[Move, int]]] = defaultdict(list)
    for link, (source, target) in enumerate(lattice.links):
        detour = _shortest_way(exits, source, target)
        if detour is None:
            coding.prepare_uniform(circuit, link_qubits(link))
        else:
            copy_product(circuit, coding, detour, link_qubits(link))
        exits[source].append((Move(link, True), target))
        exits[target].append((Move(link, False), source))


def _shortest_way(
    exits: defaultdict[int, list[tuple[Move, int]]], start: int, goal: int
) -> list[Move] | None:
    ways: dict[int, list[Move]] = {start: []}
    queue = deque([start])
    while queue and goal not in ways:
        vertex = queue.popleft()
        for move, neighbour in exits[vertex]:
            if neighbour not in ways:
                ways[neighbour] = [*ways[vertex], move]
                queue.append(neighbour)
    return ways.get(goal)


def _flux_loop(
    circuit: QuantumCircuit, coding: Coding, lattice: Lattice, loop: states.FluxLoop
) -> None:
    """Give one link the amplitudes ``Tr g / √|G|``, and divide it by the rest of the loop."""
    moves = from_single_link(loop.moves)
    assert moves, "parse_state refuses a loop with no such link"
    first, *rest = moves
    for link in range(lattice.num_links):
        if link != first.link:
            coding.prepare_uniform(circuit, link_qubits(link))
    qubits = link_qubits(first.link)
    coding.prepare_flux(circuit, qubits)
    multiply_along(circuit, coding, backwards(rest), qubits)


def _flux_string(circuit: QuantumCircuit, model: Model, string: states.FluxString) -> None:
    """Make a colour singlet of the two ends, and carry one colour along the path."""
    start, end = site_qubits(model, string.path.start), site_qubits(model, string.path.end)
    carry_colour = coding_of(model.group).carry_colour
    # Taking colour b from the full end leaves a, with a minus sign; taking a leaves b.
    circuit.ry(-math.pi / 2, end.a)
    circuit.cx(end.a, start.b)
    for link, forward in reversed(string.moves):
        if forward:
            carry_colour(circuit, link_qubits(link), start.b)
        else:
            append_inverse(circuit, carry_colour, link_qubits(link), start.b)
    for known, opposite in ((end.a, end.b), (start.b, start.a)):
        circuit.x(opposite)
        circuit.cx(known, opposite)
    if string.path.end < string.path.start:
        circuit.global_phase += math.pi  # ψ† passes the end's one fermion
