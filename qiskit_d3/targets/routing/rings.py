"""Closed loops of a given length on a chip, round its dead and poor couplers.

A loop grows or shrinks by taking in or giving up one face of the chip, such as a hexagon. Simulated
annealing over those moves, with a fixed seed, finds loops that no subgraph search would reach.
"""

import math
import random
from collections.abc import Mapping
from itertools import combinations, pairwise
from statistics import median
from typing import NamedTuple

import rustworkx as rx

_TRIES, _MOVES = 12, 2000
_HOT, _COLD = 2.0, 0.1  # in typical couplers' costs
_LARGEST_FACE = 28  # three hexagons that dead couplers have merged

Edge = frozenset[int]


class _Loop(NamedTuple):
    qubits: frozenset[int]
    edges: frozenset[Edge]


def _faces(graph: rx.PyGraph) -> list[_Loop]:
    """The shortest loop through each two couplers that meet."""
    faces = {}
    for corner in graph.node_indices():
        others = graph.copy()
        others.remove_node(corner)
        for a, b in combinations(sorted(graph.neighbors(corner)), 2):
            for path in sorted(rx.all_shortest_paths(others, a, b))[:1]:
                if len(path) < _LARGEST_FACE:
                    edges = frozenset(map(frozenset, pairwise([corner, *path, corner])))
                    faces[edges] = _Loop(frozenset([corner, *path]), edges)
    return list(faces.values())


def find_rings(graph: rx.PyGraph, length: int, costs: Mapping[Edge, float]) -> list[list[int]]:
    """A few loops of `length` qubits, in order, with low `costs` on their couplers; or none."""
    faces, rng = _faces(graph), random.Random(0)
    typical = median(costs.values()) or 1.0
    excess = {edge: cost / typical - 1 for edge, cost in costs.items()}
    found = [_anneal(faces, length, excess, rng, _MOVES) for _ in range(_TRIES if faces else 0)]
    if faces and not any(found) and length > len(graph) // 2:  # then any loop at all will do
        even = dict.fromkeys(excess, 0.0)
        found = [_anneal(faces, length, even, rng, 4 * _MOVES) for _ in range(_TRIES // 2)]
    return [_in_order(loop) for loop in dict.fromkeys(found) if loop]


def _anneal(
    faces: list[_Loop], length: int, excess: Mapping[Edge, float], rng: random.Random, moves: int
) -> _Loop | None:
    loop = faces[int(rng.random() * len(faces))]
    cost = math.fsum(excess[edge] for edge in loop.edges)
    best, least = None, math.inf
    for move in range(moves):
        if len(loop.edges) == length and cost < least:
            best, least = loop, cost
        face = faces[int(rng.random() * len(faces))]
        shared = face.edges & loop.edges
        # The result is one loop only if the two meet along a single stretch.
        if not shared or len(face.qubits & loop.qubits) != len(shared) + 1:
            continue
        edges, progress = loop.edges ^ face.edges, move / moves
        new_cost = math.fsum(excess[edge] for edge in edges)
        further = abs(len(edges) - length) - abs(len(loop.edges) - length)
        temperature = _HOT * (_COLD / _HOT) ** progress
        if new_cost - cost + (0.3 + progress) * further < -temperature * math.log(1 - rng.random()):
            loop, cost = _Loop(frozenset().union(*edges), edges), new_cost
    return best


def _in_order(loop: _Loop) -> list[int]:
    order = [min(loop.qubits)]
    while len(order) < len(loop.qubits):
        beside = (qubit for edge in loop.edges if order[-1] in edge for qubit in edge)
        order.append(min(qubit for qubit in beside if qubit not in order[-2:]))
    return order
