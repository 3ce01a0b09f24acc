"""The paper's noise, literally: a fresh random unitary after each step of each trajectory."""

from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.gauss import ChecksAfter
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.noise import Noise


def apply_noise(states: np.ndarray, noise: Noise, rng: np.random.Generator) -> None:
    """Multiply each state in place by ``exp(iγD)``, after a Householder reflection if due.

    Random numbers, sines and cosines take most of the time, and single precision halves that.
    It moves a state's norm by about 1e-8 a step, far below any sampling error.
    """
    if not noise.per_step:
        return
    if noise.kind == "random-unitary":
        normals = _standard_normal(rng, 2 * states.size).astype(float)
        vectors = normals.view(complex).reshape(states.shape)
        vectors *= (2 * np.vecdot(vectors, states) / np.vecdot(vectors, vectors))[..., None]
        states -= vectors
    angles = np.float32(noise.strength) * _standard_normal(rng, states.size).reshape(states.shape)
    phases = np.empty_like(states)
    phases.real, phases.imag = np.cos(angles), np.sin(angles)
    states *= phases


def _standard_normal(rng: np.random.Generator, size: int) -> np.ndarray:
    """Box–Muller in vectorised single precision, which is faster than NumPy's own sampler."""
    radius, angle = rng.random((2, (size + 1) // 2), dtype=np.float32)
    radius = np.sqrt(np.float32(-2) * np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size]


def evolve(
    system: QuditSystem,
    noise: Noise,
    layers: Sequence[Layer],
    count: int,
    rng: np.random.Generator,
    checks_after: ChecksAfter = lambda step: (),
) -> Iterator[np.ndarray]:
    """Yield `count` trajectories at the start, and after each layer.

    Checks project and never discard, so a state's squared norm is its chance to have survived.
    """
    states = np.tile(system.initial_state(), (count, 1))
    yield states
    for step, layer in enumerate(layers):
        states = system.step(states, layer)
        apply_noise(states, noise, rng)
        for check in checks_after(step):
            states = system.passing(*check, states)
        yield states
