"""D4 and Q8 on qubits.

A link's three qubits (a, c, b) hold the element's number, so the element is ``s^b r^a (−1)^c`` and
no code is unused. The pair v = (a, b) is its image in Z2 × Z2, where a product is a sum. The two
groups differ only in whether s² is 1 or −1.
"""

import math
from functools import partial

from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.circuits.groups.d4_q8 import arithmetic, bases, matter, steps
from qiskit_d3.theory.group import D4, Q8, Group


def _coding(group: Group) -> Coding:
    twisted = bool(group.product[4, 4])  # s² = −1
    return Coding(
        group=group,
        codewords=tuple(range(8)),
        irrep_codewords=(0b000, 0b100, 0b001, 0b101, 0b010, 0b111, 0b110, 0b011),
        fourier=partial(arithmetic.fourier, twisted=twisted),
        invert=partial(arithmetic.invert, twisted=twisted),
        prepare_uniform=arithmetic.prepare_uniform,
        prepare_flux=arithmetic.prepare_flux,
        close_plaquette=partial(arithmetic.close_plaquette, twisted=twisted),
        multiply_left=partial(arithmetic.multiply_left, twisted=twisted),
        multiply_right=partial(arithmetic.multiply_right, twisted=twisted),
        conjugate=arithmetic.conjugate,
        multiply_by_constants=partial(arithmetic.multiply_by_constants, group=group),
        trace_phase=steps.trace_phase,
        electric_phase=steps.electric_phase,
        class_readers=steps.class_readers(twisted),
        two_by_one_step=steps.ALL_TO_ALL,
        routes=lambda: steps.ROUTES,
        transform_site=partial(matter.transform_site, twisted=twisted),
        transform_site_by_constant=partial(matter.transform_site_by_constant, twisted=twisted),
        carry_colour=partial(matter.carry_colour, twisted=twisted),
        loop_basis=partial(matter.loop_basis, twisted=twisted),
        loop_wires=matter.loop_wires,
        loop_energy=partial(matter.loop_energy, twisted=twisted),
        copy_loop_sign=partial(matter.copy_loop_sign, twisted=twisted),
        test_eigenvalue=arithmetic.test_eigenvalue,
        link_catalogue=bases.link_catalogue,
        site_angles=(0.0, math.pi / 2),
    )


CODINGS = _coding(D4), _coding(Q8)
