"""How each kind of term is read on qubits: plainly, or together with the Gauss laws."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.synthesis import synth_mcx_1_clean_kg24

from qiskit_d3.circuits.elementary import built, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of, matter
from qiskit_d3.circuits.groups.bases import REFLECTION
from qiskit_d3.circuits.groups.plaquette import copy_class
from qiskit_d3.circuits.paths import copy_product, multiply_along
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.errors import InputError
from qiskit_d3.methods.setting import Bits, Register
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.paths import from_single_link, product_along, without_backtracks
from qiskit_d3.theory.states import ElectricVacuum, SetState
from qiskit_d3.theory.terms import Electric, Flux, Hopping, Occupation, Product, Return, Term, Trace

T = TypeVar("T", bound=Term)


@dataclass
class BasisChange:
    """The start of a setting's circuit. A rotation of each link and site by itself follows it."""

    circuit: QuantumCircuit
    #: The links on which the gauge is fixed.
    tree: Collection[int] = ()
    #: For each link that is read, what its rotation must show: a reading of `link_basis`.
    readings: dict[int, str] = field(default_factory=dict)
    #: Three ancillas that count as one more link, by its number.
    extra_links: dict[int, LinkQubits] = field(default_factory=dict)
    #: The ends of each link that now holds a product.
    ends: dict[int, tuple[int, int]] = field(default_factory=dict)
    sites: set[int] = field(default_factory=set)
    #: Ancillas that hold something gauge invariant, and so are read as they are.
    flags: list[int] = field(default_factory=list)

    def add_ancillas(self, count: int) -> list[int]:
        self.circuit = QuantumCircuit(self.circuit.num_qubits + count).compose(self.circuit)
        return list(range(self.circuit.num_qubits - count, self.circuit.num_qubits))


class MeasuredBits(NamedTuple):
    """Measured bits, with the rotation that each link and site had."""

    bits: Bits
    links: dict[int, Register]
    sites: dict[int, Register]

    def valid(self, link: int) -> np.ndarray:
        return self.links[link].valid(self.bits)

    def reading(self, link: int) -> np.ndarray:
        return self.links[link].reading(self.bits)

    def fermions(self, vertex: int) -> np.ndarray:
        return self.sites[vertex].reading(self.bits)


#: Gives a term's value, without its factor. It is 0 where one of its links holds an unused code.
Reader = Callable[[MeasuredBits], np.ndarray]


class Readout(Generic[T]):
    """One term on qubits. Terms of one rank share a setting, unless they need the same thing."""

    plain_rank: int
    verified_rank: int
    #: With `label`, the name of a setting that begins with this term. Stored outcomes bear it.
    stem: str
    #: In place of that name, the one that all plain settings of this rank have, if any.
    plain_name = ""

    def __init__(self, model: Model, term: T) -> None:
        self.model, self.term, self.coding = model, term, coding_of(model.group)

    def name(self, together: Sequence["Readout"]) -> str:
        return self.stem + "_".join(filter(None, (other.label for other in together)))

    @property
    def label(self) -> str:
        return ""

    def needs(self, verified: bool) -> Collection[Hashable]:
        return ()

    def plain(self, change: BasisChange) -> Reader:
        """Add to `change` what makes the term readable."""
        raise NotImplementedError

    def verified(self, change: BasisChange) -> Reader:
        """As `plain`, where the rotations that follow also diagonalise gauge transformations."""
        return self.plain(change)

    #: What it asks of the tree gauge: a free vertex, links to run along, and links to leave out.
    free_vertices: Sequence[int] = ()
    along_tree: Collection[int] = ()
    off_tree: Collection[int] = ()


class TraceReadout(Readout[Trace]):
    plain_rank = verified_rank = 0
    plain_name = "group"

    def __init__(self, model: Model, term: Trace) -> None:
        super().__init__(model, term)
        path = term.path
        self.stem = f"wilson{path.start}{path.letters}"
        if term.plaquette is not None:
            self.stem = f"trace{term.plaquette}"
        values = term.by_element(model.group)
        of_trace = dict(zip(model.group.trace, values, strict=True))
        #: Its value by the trace, where −1 and −2 count from the end. None if that does not tell.
        self._by_trace = None
        if all(
            of_trace[trace] == value for trace, value in zip(model.group.trace, values, strict=True)
        ):
            self._by_trace = np.array([of_trace.get(trace, 0.0) for trace in (0, 1, 2, -2, -1)])
        else:
            self.stem += "class"
        # Starting at the far end turns a left multiplication into a right one: one CX less.
        link, forward = path.moves[0]
        self.free_vertices = [model.lattice.links[link][forward]]
        self.along_tree = path.links

    def needs(self, verified: bool) -> Collection[Hashable]:
        return ["a tree of its own"] if verified else ()

    def plain(self, change: BasisChange) -> Reader:
        path, group = self.term.path, self.model.group
        change.readings |= dict.fromkeys(path.links, "nothing")
        element_of_code = np.zeros(8, dtype=np.uint8)
        element_of_code[list(self.coding.codewords)] = range(group.order)

        def read(found: MeasuredBits) -> np.ndarray:
            codes = {link: found.links[link].outcome(found.bits) for link in path.links}
            elements = {link: element_of_code[code] for link, code in codes.items()}
            valid = math.prod(map(found.valid, path.links))
            return valid * self.term.by_element(group)[product_along(group, path.moves, elements)]

        return read

    def verified(self, change: BasisChange, needed: Collection[int] = ()) -> Reader:
        """Rotating the links would scramble the trace, so it is first brought to one place.

        That is none of the links which are still `needed`.
        """
        path, lattice = self.term.path, self.model.lattice
        moves = [move for move in path.moves if move.link not in change.tree]
        single = from_single_link(without_backtracks(moves, closed=True), needed)
        by_trace = self._by_trace
        if (
            self.term.plaquette is not None
            and by_trace is not None
            and not (change.tree and single)
        ):
            change.flags += (flags := change.add_ancillas(2))
            plaquette, width = lattice.plaquettes[self.term.plaquette], change.circuit.num_qubits
            copy = built(width, copy_class, self.coding, plaquette, flags)
            change.circuit.compose(copy, front=True, inplace=True)  # before the gauge is fixed
            values = by_trace[[min(self.model.group.traces), 0, 2, 0]]
            return lambda found: values[found.bits[flags[0]] + 2 * found.bits[flags[1]]]
        if single:
            (link, _), *rest = single
            vertex = lattice.links[link].source
            multiply_along(change.circuit, self.coding, rest, link_qubits(link))
        else:  # no link can be overwritten
            link, vertex = lattice.num_links + len(change.extra_links), path.start
            change.extra_links[link] = qubits = LinkQubits(*change.add_ancillas(3))
            copy_product(change.circuit, self.coding, without_backtracks(moves, False), qubits)
        change.readings[link] = "class" if by_trace is None else "trace"
        change.ends[link] = vertex, vertex
        values = self.term.by_element(self.model.group) if by_trace is None else by_trace
        return lambda found: values[found.reading(link).astype(int)]


class ProductReadout(Readout[Product]):
    plain_rank = verified_rank = 0
    plain_name = "group"

    def __init__(self, model: Model, term: Product) -> None:
        super().__init__(model, term)
        self._each = [readout_of(model, factor) for factor in term.of]
        self.stem = "x".join(each.name([each]) for each in self._each)
        self.free_vertices = self._each[0].free_vertices
        self.along_tree = {link for each in self._each for link in each.along_tree}
        self.off_tree = {link for each in self._each for link in each.off_tree}
        if self.off_tree and self.along_tree:  # its links are read in two bases
            self.plain_rank, self.plain_name = 4, ""
        elif self.off_tree:
            self.plain_rank = self.verified_rank = 1
            self.plain_name = ElectricReadout.plain_name

    def needs(self, verified: bool) -> Collection[Hashable]:
        is_alone = self.along_tree and (verified or self.off_tree)
        return ["a tree of its own"] if is_alone else ()

    def plain(self, change: BasisChange) -> Reader:
        return self._product([each.plain(change) for each in self._each])

    def verified(self, change: BasisChange) -> Reader:
        readers = []
        for place, each in enumerate(self._each, start=1):
            later = {link for other in self._each[place:] for link in other.along_tree}
            if isinstance(each, TraceReadout):
                readers.append(each.verified(change, needed=later))
            else:
                readers.append(each.verified(change))
        return self._product(readers)

    def _product(self, readers: list[Reader]) -> Reader:
        return lambda found: self.term.value([read(found) for read in readers])


class ReturnReadout(Readout[Return]):
    """The electric vacuum shows link by link, in any gauge. Another start is flagged."""

    plain_rank = verified_rank = 0
    stem = plain_name = "return"

    def plain(self, change: BasisChange) -> Reader:
        model, lattice = self.model, self.model.lattice
        if not isinstance(self.term.start, ElectricVacuum):
            return self._flagged(change)
        change.readings |= dict.fromkeys(range(lattice.num_links), "uniform")
        change.sites.update(sites := range(model.num_sites))

        def read(found: MeasuredBits) -> np.ndarray:
            at_home = (found.fermions(v) == 2 * lattice.is_odd(v) for v in sites)
            return np.asarray(math.prod([*map(found.reading, range(lattice.num_links)), *at_home]))

        return read

    def _flagged(self, change: BasisChange) -> Reader:
        """Undo the preparation, flag that all qubits are 0, and prepare again."""
        if isinstance(self.term.start, SetState):
            raise InputError(
                "return_probability undoes the preparation, and this initial state has no circuit; "
                "use the engine qudit"
            )
        undo = initial_state(self.model, self.term.start).inverse()
        undo.x(data := range(undo.num_qubits))
        flag, spare = change.add_ancillas(2)
        all_set = transpile(
            synth_mcx_1_clean_kg24(len(data)), basis_gates=["u", "cx"], optimization_level=0
        )
        test = QuantumCircuit(spare + 1).compose(undo).compose(all_set, [*data, flag, spare])
        change.circuit.compose(test.compose(undo.inverse()), front=True, inplace=True)
        change.flags.append(flag)
        return lambda found: found.bits[flag]


class OccupationReadout(Readout[Occupation]):
    plain_rank, verified_rank = 0, 1
    plain_name = "group"

    def name(self, together: Sequence[Readout]) -> str:
        return f"occupation{self.term.vertex}"

    def plain(self, change: BasisChange) -> Reader:
        change.sites.add(self.term.vertex)
        return lambda found: found.fermions(self.term.vertex)


class ElectricReadout(Readout[Electric]):
    plain_rank = verified_rank = 1
    stem = plain_name = "irreps"

    def __init__(self, model: Model, term: Electric) -> None:
        super().__init__(model, term)
        self.off_tree = [term.link]  # a tree's multiplications do not commute with it

    @property
    def label(self) -> str:
        return str(self.term.link)

    def name(self, together: Sequence[Readout]) -> str:
        every_link = sum(bool(other.label) for other in together) == self.model.lattice.num_links
        return "electric0" if every_link else super().name(together)

    def plain(self, change: BasisChange) -> Reader:
        link, energies = self.term.link, np.array(self.model.electric_energies)
        change.readings[link] = "irrep"
        return lambda found: found.valid(link) * energies[found.reading(link).astype(int)]


class HoppingReadout(Readout[Hopping]):
    """A rotation of the two sites turns the hop into ``n_source − n_target``."""

    plain_rank = verified_rank = 2
    stem = "hopping"

    def __init__(self, model: Model, term: Hopping) -> None:
        super().__init__(model, term)
        self.along_tree, self._link = [term.link], link_qubits(term.link)
        self._ends = model.lattice.links[term.link]
        self._source, self._target = (site_qubits(model, vertex) for vertex in self._ends)

    @property
    def label(self) -> str:
        return str(self.term.link)

    def needs(self, verified: bool) -> Collection[Hashable]:
        return set(self._ends)

    def plain(self, change: BasisChange) -> Reader:
        change.readings[self.term.link] = "nothing"
        change.sites.update(self._ends)
        self.coding.transform_site(change.circuit, self._link, self._target, odd=False)
        matter.hopping_basis(change.circuit, self._source, self._target)
        return self._difference

    def verified(self, change: BasisChange) -> Reader:
        if self.term.link in change.tree:
            matter.hopping_basis(change.circuit, self._source, self._target)
            return self._difference
        # Carried across the link and back, the rotation is gauge invariant.
        with within(change.circuit, self.coding.transform_site, self._link, self._target, False):
            matter.hopping_basis(change.circuit, self._source, self._target)
        return self._difference

    def _difference(self, found: MeasuredBits) -> np.ndarray:
        source, target = map(found.fermions, self._ends)
        return found.valid(self.term.link) * (source - target)


class LoopHoppingReadout(HoppingReadout):
    """``ψ†(U + U†)ψ``, on a link that returns to its own site."""

    verified_rank = 3

    def needs(self, verified: bool) -> Collection[Hashable]:
        return ["a tree of its own"] if verified else set(self._ends)

    def plain(self, change: BasisChange) -> Reader:
        link, site = self._link, self._source
        change.readings[self.term.link] = "nothing"
        change.sites.update(self._ends)
        self.coding.loop_basis(change.circuit, link, site)
        qubits = self.coding.loop_wires(link, site)
        energies = np.vectorize(self.coding.loop_energy)(*np.indices([2] * len(qubits)))
        return lambda found: (
            found.valid(self.term.link) * energies[tuple(found.bits[q] for q in qubits)]
        )

    def verified(self, change: BasisChange) -> Reader:
        change.flags += (flag := change.add_ancillas(1))
        change.readings[self.term.link] = "rotation"
        self.coding.copy_loop_sign(change.circuit, self._link, self._source, *flag)

        def read(found: MeasuredBits) -> np.ndarray:
            # U + U† is Tr U for a rotation. For a reflection it is ±2 on one fermion, and 0 on two.
            trace, fermions = found.reading(self.term.link), found.fermions(self._ends.source)
            reflected = np.where(fermions == 1, 2.0 - 4.0 * found.bits[flag[0]], 0.0)
            return np.where(trace == REFLECTION, reflected, trace * fermions)

        return read


READOUTS: dict[type[Term], type[Readout]] = {
    Trace: TraceReadout,
    Flux: TraceReadout,
    Product: ProductReadout,
    Return: ReturnReadout,
    Occupation: OccupationReadout,
    Electric: ElectricReadout,
    Hopping: HoppingReadout,
}


def readout_of(model: Model, term: Term) -> Readout:
    if isinstance(term, Hopping) and model.lattice.links[term.link].is_loop:
        return LoopHoppingReadout(model, term)
    return READOUTS[type(term)](model, term)
