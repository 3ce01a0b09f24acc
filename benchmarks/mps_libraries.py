"""Ways to evolve a periodic 8x1 ladder for four steps as a matrix product state.

Each is given a bond dimension, and stopped after a fixed time. The error is that of plaquette 0
against tests/reference/long-ladder.json, from which this ring differs by less than 1e-4.
"""

import json
import multiprocessing
import time
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from scipy.linalg import expm

from qiskit_d3 import Experiment, initial_state, run, trotter_step
from qiskit_d3.circuits.encoding import CODEWORDS
from qiskit_d3.theory import group

SIZE, STEPS, PATIENCE = 8, 4, 60
EXPERIMENT = Experiment(lattice=f"{SIZE}x1", steps=STEPS, methods="ideal")
MODEL, DT = EXPERIMENT.model, EXPERIMENT.dt
REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "long-ladder.json"

# Links in the order loop, link, loop, …, and the trace of a plaquette on three of them.
ROW = [link for x in range(SIZE) for link in (SIZE + x, x)]
LEFT, ALONG, RIGHT = np.indices((6, 6, 6))
TIMES, INVERSE = group.PRODUCT, group.INVERSE
TRACE = group.TRACE[TIMES[TIMES[TIMES[ALONG, RIGHT], INVERSE[ALONG]], INVERSE[LEFT]]].ravel()
MAGNETIC = np.diag(np.exp(1j * MODEL.coupling * DT * TRACE))
ELECTRIC = expm(-1j * DT * MODEL.link_hamiltonian())
UNIFORM = np.full(6, 6**-0.5, dtype=complex)


def qubit_circuit():
    """The quench with its qubits in the order of `ROW`."""
    circuit = initial_state(MODEL).compose(trotter_step(MODEL, DT, steps=STEPS))
    places = [3 * ROW.index(qubit // 3) + qubit % 3 for qubit in range(circuit.num_qubits)]
    ordered = QuantumCircuit(circuit.num_qubits).compose(circuit, places)
    return transpile(ordered, basis_gates=["u", "cx"], optimization_level=1)


def trace_on_qubits():
    codes = np.array(CODEWORDS)
    values = np.zeros(512)
    values[(codes[LEFT] + 8 * codes[ALONG] + 64 * codes[RIGHT]).ravel()] = TRACE
    return values


def aer_on_qubits(bond):
    from qiskit_aer import AerSimulator

    circuit = qubit_circuit()
    circuit.save_probabilities(range(9))
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_max_bond_dimension=bond,
        max_parallel_threads=1,
    )
    return simulator.run(circuit, shots=1).result().data()["probabilities"] @ trace_on_qubits()


def quimb_on_links(bond):
    import quimb.tensor as qtn

    state = qtn.MPS_product_state([UNIFORM] * len(ROW))
    for _ in range(STEPS):
        for x in range(0, len(ROW), 2):
            sites = x, x + 1, (x + 2) % len(ROW)
            state.gate_nonlocal_(MAGNETIC, sites, max_bond=bond, cutoff=1e-9)
        for site in range(len(ROW)):
            state.gate_(ELECTRIC, site, contract=True)
    return state.local_expectation_canonical(np.diag(TRACE), (0, 1, 2)).real


def tenpy_on_links(bond):
    """An endless ladder whose unit cell is the ring. TeNPy has no state that closes on itself."""
    from tenpy.linalg import np_conserved as npc
    from tenpy.linalg.truncation import svd_theta
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import Site

    site = Site(npc.LegCharge.from_trivial(6), electric=ELECTRIC)
    count = len(ROW)
    state = MPS.from_product_state(
        [site] * count, [UNIFORM] * count, bc="infinite", dtype=complex, unit_cell_width=count
    )
    kets, bras = ["p0", "p1", "p2"], ["p0*", "p1*", "p2*"]

    def operator(matrix):
        legs = [site.leg] * 3 + [site.leg.conj()] * 3
        return npc.Array.from_ndarray(matrix.reshape((6,) * 6), legs, labels=kets + bras)

    def split(theta, position, left_legs):
        pipes = [left_legs, [f"p{len(left_legs) - 1}", "vR"]]
        u, s, v, _, _ = svd_theta(
            theta.combine_legs(pipes, new_axes=[0, 1], qconj=[1, -1]),
            {"chi_max": bond, "svd_min": 1e-5},
            inner_labels=["vR", "vL"],
        )
        state.set_B(position % count, v.split_legs().replace_label(pipes[1][0], "p"), "B")
        state.set_SL(position % count, s)
        return u.iscale_axis(s, "vR").split_legs()

    magnetic = operator(MAGNETIC)
    for _ in range(STEPS):
        for x in range(0, count, 2):
            theta = npc.tensordot(magnetic, state.get_theta(x, 3), [bras, kets])
            theta = split(split(theta, x + 2, ["vL", "p0", "p1"]), x + 1, ["vL", "p0"])
            state.set_B(x, theta.replace_label("p0", "p"), "Th")
        for position in range(count):
            state.apply_local_op(position, "electric", unitary=True)
    return state.expectation_value(operator(np.diag(TRACE)), sites=[0])[0].real


def this_engine(bond):
    experiment = EXPERIMENT.replace(engine="mps", max_bond=bond)
    return run(experiment, workers=1).series["ideal"]["plaquette"].mean[-1]


def measure(evolve, bond):
    evolve(2)  # imports and compiles
    start = time.process_time()
    value = evolve(bond)
    error = abs(value - json.loads(REFERENCE.read_text())["ideal"][STEPS])
    print(f"| {evolve.__name__} | {bond} | {time.process_time() - start:.1f} | {error:.0e} |")


if __name__ == "__main__":
    print("| way | bond | CPU seconds | error |\n| --- | --- | --- | --- |", flush=True)
    for case in [
        (aer_on_qubits, 64),
        (quimb_on_links, 64),
        (tenpy_on_links, 16),
        (this_engine, 16),
    ]:
        worker = multiprocessing.get_context("spawn").Process(target=measure, args=case)
        worker.start()
        worker.join(PATIENCE)
        if worker.is_alive():
            worker.terminate()
            print(f"| {case[0].__name__} | {case[1]} | stopped after {PATIENCE} s | |", flush=True)
