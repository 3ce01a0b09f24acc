from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from helpers import MATTER_LADDER, MATTER_LINK, MATTER_LOOPS, ONE_BY_ONE, assert_close, model_id
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_d3 import InputError, Lattice, Model
from qiskit_d3.methods.dps import Schedule
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.group import D3
from qiskit_d3.theory.lattice import parallel_layers


def test_tau_is_the_papers_and_fourier_is_unitary():
    s, r = np.array([[0, 1], [1, 0]]), np.diag(np.exp([2j * np.pi / 3, -2j * np.pi / 3]))
    power = np.linalg.matrix_power
    assert_close(D3.tau, [power(s, g // 3) @ power(r, g) for g in range(6)])
    assert_close(D3.fourier.conj().T @ D3.fourier, np.eye(6))
    assert not D3.product[range(6), D3.inverse].any()


@pytest.mark.parametrize("coupling", [0.05, 0.5, 3.0])
def test_electric_term_is_the_logarithm_of_the_transfer_matrix(coupling):
    transfer = np.exp(coupling * D3.trace[D3.product[D3.inverse]])
    values, vectors = np.linalg.eigh(transfer)
    expected = -(vectors * np.log(values)) @ vectors.T
    assert_close(Model(Lattice(1, 1), coupling).link_hamiltonian(), expected)


@pytest.mark.parametrize("coupling", [1e-6, 1e-3, 1.0, 400.0, 1e3])
def test_electric_energies_hold_at_extreme_couplings(coupling):
    with localcontext(prec=60):
        big, small = (2 * Decimal(coupling)).exp(), (-Decimal(coupling)).exp()
        exact = [-float(x.ln()) for x in (big + 2 * small + 3, big + 2 * small - 3, big - small)]
    assert Model(Lattice(1, 1), coupling).electric_energies == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("lattice", "dimension"),
    [(Lattice(2, 1), 49), (Lattice(3, 1), 251), (Lattice(2, 2), 1393), (Lattice(1, 1, False), 3)],
)
def test_physical_dimension(lattice, dimension):
    assert Model(lattice).physical_dimension == dimension


@pytest.mark.parametrize("model", [ONE_BY_ONE, MATTER_LINK, MATTER_LOOPS], ids=model_id)
def test_physical_dimension_is_the_rank_of_the_projector(model):
    projector = QuditSystem(model, 0.1).project(np.eye(model.dimension, dtype=complex))
    assert_close(projector @ projector, projector)
    assert np.trace(projector).real == pytest.approx(model.physical_dimension)


def test_the_papers_lattice():
    lattice = Lattice(2, 1)
    assert lattice.links == ((0, 1), (1, 0), (0, 0), (1, 1))
    assert lattice.plaquettes == ((0, 3, 0, 2), (1, 2, 1, 3))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 7), st.integers(1, 7), st.booleans())
def test_plaquettes_close_and_layers_share_no_link(nx, ny, periodic):
    lattice = Lattice(nx, ny, periodic)
    assert len(lattice.links) == lattice.num_links
    for plaquette in lattice.plaquettes:
        bottom, right, top, left = (lattice.links[link] for link in plaquette)
        assert (bottom.target, right.target) == (right.source, top.target)
        assert (top.source, left.source) == (left.target, bottom.source)
    layers = parallel_layers(lattice.plaquettes, uses=set)
    assert sorted(p for layer in layers for p in layer) == sorted(lattice.plaquettes)
    assert len(layers) <= 4
    for layer in layers:
        links = [link for plaquette in layer for link in set(plaquette)]
        assert len(links) == len(set(links))


def test_schedules():
    model = Model(Lattice(3, 1))
    paper = Schedule.parse("paper", model)
    assert all(paper.after(n) == ((1 + n // 3 % 5, n % 3),) for n in range(40))
    assert set(Schedule.parse("all", model).after(7)) == set(product(range(1, 6), range(3)))
    assert set(Schedule.parse("generators", model).after(2)) == set(product((3, 4), range(3)))
    dense = Schedule.parse("paper:2", model)
    assert all(dense.after(n) == paper.after(2 * n) + paper.after(2 * n + 1) for n in range(20))
    sparse = Schedule.parse("3@0,1@2;4@1", model, every=2)
    assert [sparse.after(n) for n in range(4)] == [(), ((3, 0), (1, 2)), (), ((4, 1),)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Lattice(0, 1), "from 1 to"),
        (lambda: Lattice("2x1"), "Lattice.parse"),
        (lambda: Lattice(2), "both sides"),
        (lambda: Lattice(2.5, 1), "whole number"),
        (lambda: Lattice(0, 0, periodic=False), "no link"),
        (lambda: Model(Lattice(2, 1), coupling=0), "above 0"),
        (lambda: Model(Lattice(2, 1), coupling=float("nan")), "finite"),
        (lambda: Model(Lattice(3, 1), mass=1), "staggered"),
        (lambda: Schedule.parse("3@2", MATTER_LADDER), "vertices 0 to 1"),
        (lambda: Schedule.parse("papre", MATTER_LADDER), "did you mean 'paper'"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
