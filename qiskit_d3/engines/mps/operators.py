"""The terms of observables as matrix product operators."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count, pairwise, product
from typing import NamedTuple

import numpy as np

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.state import State
from qiskit_d3.engines.noise.channels import embed
from qiskit_d3.errors import InputError
from qiskit_d3.qudit.fermions import ANNIHILATE
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import OCCUPATION, Model
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.paths import MAX_LENGTH, Path, without_backtracks
from qiskit_d3.theory.states import ElectricVacuum
from qiskit_d3.theory.terms import (
    Constant,
    Electric,
    Flux,
    Hopping,
    Occupation,
    Product,
    Return,
    Term,
    Trace,
)

_MAX_STRANDS = 5  # of a path, side by side; each doubles the operator's bond

_NEGLIGIBLE = 1e-8  # a singular value of the rest of the ring, over the largest
_GROUPS = 4


class MatrixProductOperator(NamedTuple):
    """`tensors` of (left bond, right bond, row, column), for the positions from `first` on."""

    first: int
    tensors: list[np.ndarray]


class _Coloured(NamedTuple):
    """An operator on `wires` for each value of some colour indices, named by `colours`."""

    wires: tuple[int, ...]
    matrices: np.ndarray
    colours: tuple[int, ...] = ()


def operators_of(observable: Observable, row: TensorRow) -> list[MatrixProductOperator]:
    """Those whose expectation values add up to the observable's, in their real parts."""
    return [
        _operator(term.factor * coefficient, factors, row)
        for term in observable.terms
        for coefficient, factors in _summands(term, observable.model)
    ]


def _summands(term: Term, model: Model, number: int = 0) -> list[tuple[float, list[_Coloured]]]:
    """The term without its factor, as a sum of products. A flux is a sum of characters."""
    group = model.group
    if isinstance(term, Product):
        each = (_summands(term.of[own], model, n) for n, own in enumerate(term.real))
        return [
            (math.prod(c for c, _ in chosen), [f for _, factors in chosen for f in factors])
            for chosen in product(*each)
        ]
    if not isinstance(term, Flux):
        return [(1.0, _factors(term, model, number))]
    *of_signs, of_tau = group.characters @ term.by_element(group) / group.order
    summands = [(of_tau, _loop(group, term.path, number))]
    passes = Counter(move.link for move in term.path.moves)
    for coefficient, sign in zip(of_signs, group.characters[:-1], strict=True):
        matrices = {link: coding_of(group).embed(np.diag(sign**n)) for link, n in passes.items()}
        summands.append((coefficient, [_Coloured(link_qubits(n), m) for n, m in matrices.items()]))
    return summands


def _operator(
    coefficient: float, factors: list[_Coloured], row: TensorRow
) -> MatrixProductOperator:
    homes = row.homes
    positions = row.span({homes[factor.wires[0]] for factor in factors})
    last_use = {
        colour: position
        for position in positions
        for factor in factors
        if homes[factor.wires[0]] == position
        for colour in factor.colours
    }
    tensors, left = [], list[int]()
    for position in positions:
        here = [factor for factor in factors if homes[factor.wires[0]] == position]
        met = {*left, *(colour for factor in here for colour in factor.colours)}
        right = sorted(colour for colour in met if last_use[colour] != position)
        if len(right) > _MAX_STRANDS or len(here) > 2 * _MAX_STRANDS:
            raise InputError(
                f"the engine mps takes paths that pass one place at most {_MAX_STRANDS} times"
            )
        tensors.append(_tensor(here, row.wires[position], left, right))
        left = right
    tensors[0] = coefficient * tensors[0]
    return MatrixProductOperator(positions[0], tensors)


def _factors(term: Term, model: Model, number: int = 0) -> list[_Coloured]:
    """The term without its factor, as a product summed over the colours of this `number`."""
    match term:
        case Constant():
            return [_Coloured(link_qubits(0), np.eye(8))]
        case Electric(link=link):
            matrix = coding_of(model.group).embed(model.link_hamiltonian())
            return [_Coloured(link_qubits(link), matrix)]
        case Occupation(vertex=vertex):
            return [_Coloured(site_qubits(model, vertex), np.diag(OCCUPATION))]
        case Trace(path=path):
            return _loop(model.group, path, number)
        case Return(start=ElectricVacuum()):
            group, lattice = model.group, model.lattice
            uniform = coding_of(group).embed(np.full((group.order, group.order), 1 / group.order))
            sites = [np.diag(2 * lattice.is_odd(v) == OCCUPATION) for v in range(model.num_sites)]
            return [
                *(_Coloured(link_qubits(link), uniform) for link in range(lattice.num_links)),
                *(_Coloured(site_qubits(model, v), 1.0 * site) for v, site in enumerate(sites)),
            ]
        case Return():
            raise InputError(
                "the engine mps gives return_probability from the electric-vacuum only"
            )
        case Hopping(link=link):
            source, target = model.lattice.links[link]
            between = range(min(source, target), max(source, target))
            return [
                _Coloured(site_qubits(model, source), 2 * ANNIHILATE.mT, (0,)),  # 2 Re is + h.c.
                _link_matrix(model.group, link, True, (0, 1)),
                *(_Coloured(site_qubits(model, v), np.diag((-1.0) ** OCCUPATION)) for v in between),
                _Coloured(site_qubits(model, target), ANNIHILATE, (1,)),
            ]
    raise InputError(f"the engine mps cannot read a term of the kind {type(term).__name__}")


def _loop(group: Group, path: Path, number: int = 0) -> list[_Coloured]:
    """The trace round `path`. Each `number` has colours of its own."""
    there_and_back = [path.moves[0], path.moves[0].back]
    moves = without_backtracks(path.moves, closed=True) or there_and_back
    colours = [number * MAX_LENGTH + index for index in (*range(len(moves)), 0)]
    return [
        _link_matrix(group, link, forward, ends)
        for (link, forward), ends in zip(moves, pairwise(colours), strict=True)
    ]


def _link_matrix(group: Group, link: int, forward: bool, colours: tuple[int, int]) -> _Coloured:
    """``U_ab``, or ``(U†)_ab``."""
    tau = group.tau if forward else group.tau[group.inverse]
    entries = [[coding_of(group).embed(np.diag(tau[:, a, b])) for b in (0, 1)] for a in (0, 1)]
    return _Coloured(link_qubits(link), np.array(entries), colours)


def _tensor(
    factors: list[_Coloured], wires: tuple[int, ...], left: list[int], right: list[int]
) -> np.ndarray:
    """The product of one tensor's `factors`. The colours `left` and `right` make up its bonds."""
    unused = count()
    colours = {*left, *(colour for factor in factors for colour in factor.colours)}
    label = {colour: next(unused) for colour in colours}
    right_labels = [next(unused) if colour in left else label[colour] for colour in right]
    top, inner = next(unused), next(unused)
    operands: list = [np.eye(2 ** len(wires)), [top, inner]]
    for colour, onward in zip(right, right_labels, strict=True):
        if colour in left:
            operands += [np.eye(2), [label[colour], onward]]
    for own, matrices, own_colours in factors:
        bits, size = [wires.index(wire) for wire in own], matrices.shape[-1]
        wide = np.array([embed(m, bits, len(wires)) for m in matrices.reshape(-1, size, size)])
        labels = [*(label[colour] for colour in own_colours), inner, inner := next(unused)]
        operands += [wide.reshape(*matrices.shape[:-2], *wide.shape[1:]), labels]
    output = [*(label[colour] for colour in left), *right_labels, top, inner]
    tensor = np.einsum(*operands, output, optimize="greedy")
    return tensor.reshape(2 ** len(left), 2 ** len(right), *tensor.shape[-2:])


def expectations(state: State, operators: Sequence[MatrixProductOperator]) -> np.ndarray:
    """The real part of ``<O> / <1>`` for each operator.

    Operators that lie near each other share the contraction of the rest of the ring. That is a
    product of many transfer matrices, so it has a low rank: 1 for an open row.
    """
    size = len(state.row)
    spacing = max(size // _GROUPS, 1)
    groups = defaultdict(list)
    for number, (first, tensors) in enumerate(operators):
        groups[first - first % spacing if len(tensors) + spacing <= size else first].append(number)
    values = np.zeros(len(operators))
    for start, numbers in groups.items():
        values[numbers] = _within(state, start, [operators[number] for number in numbers])
    return values


def _within(state: State, start: int, operators: list[MatrixProductOperator]) -> list[float]:
    length = max(first - start + len(tensors) for first, tensors in operators)
    ring = [state.tensors[position] for position in state.row.stretch(start, len(state.row))]
    left, right = _rest_of_ring(ring, length)
    lefts, rights = [left], [right]
    for offset in range(length):
        lefts.append(_rightwards(lefts[-1], ring[offset]))
        rights.insert(0, _leftwards(rights[0], ring[length - 1 - offset]))
    norm, values = np.sum(left * rights[0]).real, []
    for first, tensors in operators:
        offset = first - start
        through = lefts[offset][None]
        for ket, tensor in zip(ring[offset:], tensors, strict=False):
            acted = np.einsum("wvts,asb->wvatb", tensor, ket, optimize=True)
            through = np.array(
                [
                    sum(_rightwards(*pair, ket) for pair in zip(through, column, strict=True))
                    for column in acted.swapaxes(0, 1)
                ]
            )
        values.append(np.sum(through[0] * rights[offset + len(tensors)]).real / norm)
    return values


def _rest_of_ring(ring: list[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """All but the first `length` tensors, contracted with their conjugates, as a short sum.

    Returns the terms' factors on the bond left of those tensors, and on the bond right of them.
    Each is an array of (term, ket, bra). Random vectors find the space that they span.
    """
    rest, start, end = ring[length:], len(ring[0]), ring[length - 1].shape[-1]
    rng, full_rank, probes = np.random.default_rng(0), min(start, end) ** 2, 4
    while True:
        images = rng.standard_normal((min(probes, full_rank), end, end))
        for tensor in rest:
            images = _rightwards(images, tensor)
        _, values, basis = np.linalg.svd(images.reshape(len(images), -1), full_matrices=False)
        basis = basis[values > _NEGLIGIBLE * values[0]]
        if len(basis) < probes or len(basis) == full_rank:
            break
        probes *= 4
    left = basis.reshape(-1, start, start)
    right = left.conj()
    for tensor in reversed(rest):
        right = _leftwards(right, tensor)
    return left, right


def _rightwards(stack: np.ndarray, ket: np.ndarray, bra: np.ndarray | None = None) -> np.ndarray:
    """Carry arrays of (term, ket, bra) across a tensor, from its left bond to its right."""
    bra = ket if bra is None else bra
    return np.tensordot(np.tensordot(stack, ket, (1, 0)), bra.conj(), ([1, 2], [0, 1]))


def _leftwards(stack: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return _rightwards(stack, tensor.transpose(2, 1, 0))
