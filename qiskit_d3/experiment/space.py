"""The gauge-invariant states of a model, for a user's own linear algebra."""

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import (
    checked_initial,
    for_sector,
    initial_text,
    is_gauge_invariant,
)
from qiskit_d3.qudit.sector.system import Matrix, Sector, require_room
from qiskit_d3.theory.model import Model, require_model
from qiskit_d3.theory.observables import parse_observable
from qiskit_d3.theory.states import DEFAULT, parse_state
from qiskit_d3.theory.terms import Return


class PhysicalSpace:
    """An orthonormal basis of the states that obey every Gauss law.

    Its order depends only on the lattice, the group, and whether there is matter. So a vector of
    one coupling serves at another, and as an experiment's ``initial``.

    Args:
        model: The theory.

    Attributes:
        dimension: The number of basis states.

    Raises:
        TooLargeError: If they would not fit in memory.
    """

    def __init__(self, model: Model) -> None:
        require_model(model)
        require_room(model, f"the physical space of the {model.lattice} lattice")
        self._model, self._sector = model, Sector(model)
        self.dimension = self._sector.dimension

    def operator(self, observable: str) -> Matrix:
        """That of an observable, such as ``energy`` or ``2*plaquette:0-electric_energy:1``.

        Returns:
            A SciPy sparse array or ``LinearOperator``. Either takes ``@`` on a vector or a matrix.

        Raises:
            InputError: If the observable is unknown, or no operator's mean value.
        """
        terms = parse_observable(observable, self._model).terms
        if isinstance(terms[0], Return):
            vacuum = self.state()[:, None]
            return aslinearoperator(vacuum) @ aslinearoperator(vacuum.conj().T)
        return self._sector.matrix(terms)

    def state(self, initial: object = DEFAULT) -> np.ndarray:
        """The vector of anything that an `Experiment` takes as ``initial``.

        Raises:
            InputError: If that is unknown, or not gauge invariant.
        """
        model = self._model
        state = parse_state(checked_initial(initial_text(initial), model), model)
        if not is_gauge_invariant(state, model):
            raise InputError("the state is not gauge invariant, and so lies outside this space")
        return self._sector.vector(for_sector(state, model))
