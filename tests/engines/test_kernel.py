"""The compiled kernel, against NumPy."""

import numpy as np
import pytest

from qiskit_d3.engines.kernel import Map, Passes, empty_vectors, plan


def by_numpy(maps, choices, vector, given, wanted):
    labels = sorted({*given, *wanted, *(bit for entry in maps for bit in entry.bits)})[::-1]
    tensor = np.zeros((2,) * len(labels))
    tensor[tuple(slice(None) if bit in given else 0 for bit in labels)] = vector.reshape(
        (2,) * len(given)
    )
    for entry, choice in zip(maps, choices, strict=True):
        axes, front = [labels.index(bit) for bit in reversed(entry.bits)], range(len(entry.bits))
        moved = np.moveaxis(tensor, axes, front)
        moved = (entry.matrices[choice] @ moved.reshape(2 ** len(axes), -1)).reshape(moved.shape)
        tensor = np.moveaxis(moved, front, axes)
    return tensor[tuple(slice(None) if bit in wanted else 0 for bit in labels)].ravel()


@pytest.mark.parametrize("seed", range(12))
def test_random_sparse_maps_with_faults_and_bits_that_come_and_go(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    labels = rng.choice(40, size=4 + seed, replace=False).tolist()
    given, wanted = (rng.permutation(labels)[rng.integers(4) :].tolist() for _ in range(2))
    maps = []
    for size in rng.integers(1, 4, size=3 * seed):
        shape = (3, 2**size, 2**size)
        matrices = np.eye(2**size) + rng.normal(size=shape) * (rng.random(shape) < 0.15)
        maps.append(Map(tuple(rng.choice(labels, size, replace=False).tolist()), matrices))
    planned, vectors = Passes(maps, given, wanted), rng.normal(size=(2, 2 ** len(given)))
    choices = rng.integers(3, size=(3, len(maps))) * (rng.random((3, len(maps))) < 0.2)
    chosen, places = np.array([1, 0, 1]), np.array([2, 0, 1])
    results, faults = empty_vectors(3, planned.size, vectors.dtype), np.nonzero(choices)
    planned.run_batch(vectors, chosen, results, places, (*faults, choices[faults]))
    for source, place, choice in zip(chosen, places, choices, strict=True):
        expected = by_numpy(maps, choice, vectors[source], given, wanted)
        np.testing.assert_allclose(results[place], expected, atol=1e-9)
    monkeypatch.setattr(plan, "_SMALLEST_TO_SHARE", 0)
    expected = by_numpy(maps, [0] * len(maps), vectors[0], given, wanted)
    np.testing.assert_allclose(planned.run(vectors[0], threads=3), expected, atol=1e-9)
