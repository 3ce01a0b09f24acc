"""The spectrum, against the reference table, the whole space, and its two limits."""

import json
import math

import numpy as np
import pytest
from helpers import (
    MATTER_CHAIN,
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_LOOPS,
    OPEN_SQUARE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    assert_close,
    model_id,
    random_state,
    reference,
)
from scipy.sparse.linalg import eigsh

from qiskit_d3 import InputError, Lattice, Model, TooLargeError
from qiskit_d3.qudit.operators import gauge_projector, hamiltonian
from qiskit_d3.qudit.sector.spectrum import by_lanczos, spectrum
from qiskit_d3.qudit.sector.system import Sector
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import parse_observable
from qiskit_d3.theory.terms import hamiltonian_terms


def test_the_lowest_levels_match_the_table():
    found = spectrum(TWO_BY_ONE, 8)
    assert_close(found.energies, reference("2x1-orders")["lowest_energies"], 1e-9)
    parts = found.ground_state["electric_energy"] + found.ground_state["magnetic_energy"]
    assert parts == pytest.approx(found.energies[0])
    assert json.loads(found.to_json())["energies"] == found.energies


@pytest.mark.parametrize(
    "model",
    [TWO_BY_ONE, Model(Lattice(1, 2)), OPEN_SQUARE, MATTER_LOOPS, MATTER_CHAIN, MATTER_LADDER],
    ids=model_id,
)
def test_the_sector_is_the_projected_space_with_the_same_hamiltonian(model):
    sector = Sector(model)
    assert sector.dimension == model.physical_dimension
    vector = random_state(sector.dimension)
    whole = sector.in_whole_space(vector)
    assert np.linalg.norm(whole) == pytest.approx(1)
    assert_close(gauge_projector(model) @ whole, whole)
    applied = sector.matrix(hamiltonian_terms(model)) @ vector
    assert_close(sector.in_whole_space(applied), hamiltonian(model) @ whole)


@pytest.mark.parametrize("model", [MATTER_LINK, MATTER_LOOPS], ids=model_id)
def test_all_levels_and_their_states_with_matter(model):
    identity = np.eye(model.dimension)
    weights, vectors = np.linalg.eigh(gauge_projector(model) @ identity)
    basis = vectors[:, weights > 0.5]
    expected = np.linalg.eigvalsh(basis.conj().T @ (hamiltonian(model) @ basis))
    found = spectrum(model, 1000, observables="occupation:0, energy")
    assert_close(found.energies, expected)
    low, high = model.energy_bounds()
    assert low <= expected[0] < expected[-1] <= high
    assert_close(hamiltonian(model) @ found.state(2), found.energies[2] * found.state(2))
    occupation = parse_observable("occupation:0", model)
    value = QuditSystem(model, 0.1).expectation(occupation, found.state()).real
    assert found.ground_state == pytest.approx({"occupation:0": value, "energy": expected[0]})
    pairs = [e for e, n in zip(found.energies, found.fermions, strict=True) if n == 2]
    assert_close(spectrum(model, 1000, fermions=2).energies, pairs)


def test_scipys_solvers_take_the_operators():
    energy, projector = hamiltonian(TWO_BY_ONE), gauge_projector(TWO_BY_ONE)
    start = random_state(TWO_BY_ONE.dimension).real
    lowest = eigsh(projector @ energy @ projector, 2, which="SA", v0=start)[0]
    assert_close(np.sort(lowest), reference("2x1-orders")["lowest_energies"][:2], 1e-9)
    assert_close(energy @ start[:, None], (energy @ start)[:, None])


@pytest.mark.parametrize(
    "model", [THREE_BY_ONE, Model(OPEN_SQUARE.lattice, hopping=1)], ids=model_id
)
def test_lanczos_finds_every_copy_of_a_level(model):
    matrix = Sector(model).matrix(hamiltonian_terms(model))
    expected = np.linalg.eigvalsh(matrix.toarray())[:12]
    assert np.diff(expected).min() < 1e-10
    energies, vectors = by_lanczos(matrix, 12, model.energy_bounds())
    assert_close(energies, expected, 1e-9)
    assert_close(vectors.conj().T @ vectors, np.eye(12))


def test_strong_coupling_is_second_order_in_the_plaquettes():
    """On 2x2, each plaquette puts τ on four links, and the shortest loops have two."""
    coupling = 1e-3
    trivial, _, tau = Model(Lattice(1, 1), coupling).electric_energies
    found = spectrum(Model(Lattice(2, 2), coupling), 6)
    shift = -4 * coupling**2 / (4 * (tau - trivial))
    assert found.energies[0] - 8 * trivial == pytest.approx(shift, rel=1e-3)
    assert found.ground_state["plaquette"] == pytest.approx(-shift / (2 * coupling), rel=1e-3)
    in_tau, in_sign = 2 * math.log(2 / coupling), 2 * math.log(2 / coupling**2)
    gaps = np.subtract(found.energies[1:], found.energies[0])
    assert gaps == pytest.approx([in_tau] * 4 + [in_sign], abs=3 * coupling)


def test_weak_coupling_leaves_the_eight_flat_connections_of_the_torus():
    """Links and plaquettes have −2/g² each, if every plaquette is the identity."""
    coupling = 20.0
    found = spectrum(Model(Lattice(3, 1), coupling), 9)
    ground = -2 * coupling * (6 + 3)
    assert_close(found.energies[:8], [ground] * 8, 1e-9)
    assert (found.degeneracy, found.ground_state["plaquette"]) == (8, pytest.approx(2))
    # One twisted plaquette is a commutator, which is a rotation and costs 3/g².
    assert found.energies[8] - ground == pytest.approx(3 * coupling)
    assert spectrum(Model(Lattice(3, 1), coupling), 1).degeneracy == 8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: spectrum(Lattice(2, 1)), "must be a Model"),
        (lambda: spectrum(TWO_BY_ONE, 0), "at least 1"),
        (lambda: spectrum(TWO_BY_ONE, fermions=2), "needs matter"),
        (lambda: spectrum(MATTER_LINK, fermions=1), "has 1 fermions"),
        (lambda: spectrum(TWO_BY_ONE, observables="gauge_violation:1:0"), "not a gauge-invariant"),
        (lambda: spectrum(TWO_BY_ONE, 2).state(2), "from 0 to 1"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("function", [spectrum, hamiltonian, gauge_projector])
def test_a_large_lattice_is_refused_at_once(function):
    with pytest.raises(TooLargeError, match="memory"):
        function(Model(Lattice(50, 50)))
