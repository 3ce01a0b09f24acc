"""D3 on qubits.

A link holds ``g = 3k + h`` on three qubits (nonzero, sign, k). The first two hold the trit h as
0 -> 00, 1 -> 10, 2 -> 11, so that negation and the swap of 0 and 1 are one CX each. The trit
code 01 is unused.
"""

from itertools import chain

from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.circuits.groups.d3 import arithmetic, bases, matter, steps
from qiskit_d3.theory.group import D3

#: ``CODEWORDS[g]`` is the integer on a D3 link's three qubits, in Qiskit's bit order.
CODEWORDS = (0b000, 0b001, 0b011, 0b100, 0b101, 0b111)

#: Where D3's `FourierGate` puts trivial, sign, τ00, τ01, τ10 and τ11.
IRREP_CODEWORDS = (0b000, 0b100, 0b001, 0b011, 0b101, 0b111)

CODING = Coding(
    group=D3,
    codewords=CODEWORDS,
    irrep_codewords=IRREP_CODEWORDS,
    fourier=arithmetic.fourier,
    invert=arithmetic.invert,
    prepare_uniform=arithmetic.prepare_uniform,
    prepare_flux=arithmetic.prepare_flux,
    close_plaquette=steps.close_plaquette,
    multiply_left=arithmetic.multiply_left,
    multiply_right=arithmetic.multiply_right,
    conjugate=arithmetic.conjugate,
    multiply_by_constants=arithmetic.multiply_by_constants,
    trace_phase=steps.trace_phase,
    electric_phase=steps.electric_phase,
    class_readers=steps.CLASS_READERS,
    plane_readers=steps.PLANE_READERS,
    two_by_one_plaquettes=steps.two_by_one_plaquettes,
    routes=lambda: chain.from_iterable(steps.stored_routes().values()),
    transform_site=matter.transform_site,
    transform_site_by_constant=matter.transform_site_by_constant,
    carry_colour=matter.carry_colour,
    loop_basis=matter.loop_basis,
    loop_wires=matter.loop_wires,
    loop_energy=matter.loop_energy,
    copy_loop_sign=matter.copy_loop_sign,
    test_eigenvalue=arithmetic.test_rotation,  # that of a reflection is a parity
    link_catalogue=bases.link_catalogue,
    site_angles=tuple(matter.THIRD_TURN * centre for centre in range(3)),
    has_trit=True,
)
