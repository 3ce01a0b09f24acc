import pytest
from helpers import MATTER_LADDER, assert_close
from scipy.linalg import expm

from qiskit_d3.qudit.fermions import hopping_matrices, hopping_unitary


@pytest.mark.parametrize("angle", [1e-7, 0.4, -3.1, 50.0])
@pytest.mark.parametrize("link", [1, 2])
def test_the_polynomial_is_the_exponential(link, angle):
    for matrix in hopping_matrices(MATTER_LADDER, link):
        expected = expm(-1j * angle * matrix.toarray())
        assert_close(hopping_unitary(MATTER_LADDER.group, matrix, angle).toarray(), expected, 1e-12)
