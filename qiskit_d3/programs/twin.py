"""The twin of ``+rescale``: the same gates, with angles just large enough for a machine to run."""

import math
from dataclasses import replace

from qiskit import QuantumCircuit

from qiskit_d3.theory.layers import Energies, Layer, Stack

#: The spread of each factor's phases. Qiskit's compiler drops gates below about a fifth of it.
_ANGLE = 8e-4
#: Quantinuum's machines round smaller rotations to nothing.
_LEAST = {"rzz": 1.1e-4, "rxx": 1.1e-4, **dict.fromkeys(("rx", "ry", "r", "u", "u3"), 3.3e-4)}
_ROUNDING = 1e-12


def twin_of(stack: Stack) -> Stack:
    """Its layers turn forth and back in turn, so that the start stays as it is at any depth."""
    count = stack.depth
    layers = (_still(stack.layer(index), (-1) ** index * _ANGLE) for index in range(count))
    last = (stack.layer(index, last=True).electric for index in range(count))
    last_electric = tuple(map(_of_unit_spread, last)) if stack.last_electric else ()
    return Stack(tuple(layers), stack.depths, last_electric)


def _still(layer: Layer, time: float) -> Layer:
    return replace(
        layer,
        magnetic=_of_unit_spread(layer.magnetic),
        electric=_of_unit_spread(layer.electric),
        before=layer.before and _of_unit_spread(layer.before),
        mass=float(bool(layer.mass)),
        hopping=float(bool(layer.hopping)),
        time=time,
    )


def _of_unit_spread(energies: Energies) -> Energies:
    spread = max(energies) - min(energies)
    return tuple(energy / (spread or 1) for energy in energies)


def with_least_angles(piece: QuantumCircuit) -> QuantumCircuit:
    """With each rotation that a machine would skip, and so leave free of noise, made larger."""
    raised, is_changed = piece.copy_empty_like(), False
    for entry in piece.data:
        if entry.name in _LEAST and _ROUNDING < abs(entry.params[0]) < _LEAST[entry.name]:
            angle = math.copysign(_LEAST[entry.name], entry.params[0])
            entry, is_changed = entry.replace(params=[angle, *entry.params[1:]]), True
        raised._append(entry)
    return raised if is_changed else piece
