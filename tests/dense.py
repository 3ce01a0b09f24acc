"""The pure gauge theory as dense matrices, from the group's matrices and the lattice alone."""

from functools import cache, reduce

import numpy as np
from scipy.linalg import expm, logm


class Dense:
    def __init__(self, model):
        self.lattice, self.tau = model.lattice, model.group.tau
        self.order, links = len(self.tau), self.lattice.num_links
        self.links = self.tau[np.indices((self.order,) * links).reshape(links, -1)]
        self.plaquettes = [
            np.trace(a @ b @ c.conj().mT @ d.conj().mT, axis1=1, axis2=2).real
            for a, b, c, d in (self.links[list(sides)] for sides in self.lattice.plaquettes)
        ]
        self.vacuum = np.full(self.order**links, self.order ** (-links / 2))
        self.magnetic = sum(self.plaquettes, 0 * self.vacuum)

    def link_energy(self, coupling):
        traces = np.einsum("gab,hab->gh", self.tau, self.tau.conj()).real
        return -logm(np.exp(coupling * traces)).real

    def hamiltonian(self, coupling):
        count, one = self.lattice.num_links, np.eye(self.order)
        electric = sum(
            reduce(np.kron, [self.link_energy(coupling) if n == own else one for n in range(count)])
            for own in range(count)
        )
        return electric - coupling * np.diag(self.magnetic)

    def step(self, state, coupling, dt, order=1):
        def electric(state):
            matrix = expm(-1j * dt / order * self.link_energy(coupling))
            for _ in range(self.lattice.num_links):
                state = (matrix @ state.reshape(self.order, -1)).T.ravel()
            return state

        state = electric(state) if order == 2 else state
        return electric(np.exp(1j * dt * coupling * self.magnetic) * state)

    def transformation(self, element, vertex):
        """Where each basis state goes."""
        moved, g = [], self.tau[element]
        for matrices, (source, target) in zip(self.links, self.lattice.links, strict=True):
            matrices = g @ matrices if source == vertex else matrices
            matrices = matrices @ g.conj().T if target == vertex else matrices
            moved.append(np.abs(matrices[:, None] - self.tau).sum(axis=(2, 3)).argmin(axis=1))
        return np.ravel_multi_index(moved, (self.order,) * len(moved))

    @cache  # noqa: B019
    def physical(self, charges=()):
        """Columns that span the states with these static charges, whose colours come last."""
        size = len(self.vacuum) * 2 ** len(charges)
        count = 20 + 2 * size // self.order**self.lattice.num_vertices * (1 + (not charges))
        vectors = np.random.default_rng(0).normal(size=(len(self.vacuum), 2 ** len(charges), count))
        for vertex in range(self.lattice.num_vertices):
            total = np.zeros(vectors.shape, dtype=complex)
            for element, g in enumerate(self.tau):
                pairs = zip(charges, (g, g.conj()), strict=False)
                colour = reduce(np.kron, [m if v == vertex else np.eye(2) for v, m in pairs], [[1]])
                total[self.transformation(element, vertex)] += colour @ vectors
            vectors = total
        basis, weights, _ = np.linalg.svd(vectors.reshape(size, -1), full_matrices=False)
        assert weights[-1] < 1e-8, "take more random vectors"
        return basis[:, weights > 1e-8]

    def levels(self, coupling, charges=()):
        basis = self.physical(charges)
        applied = self.hamiltonian(coupling) @ basis.reshape(len(self.vacuum), -1)
        energies, vectors = np.linalg.eigh(basis.conj().T @ applied.reshape(basis.shape))
        return energies, basis @ vectors


dense = cache(Dense)
