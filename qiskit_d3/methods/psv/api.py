"""Post-processed symmetry verification of any circuit, through an Estimator or a Sampler."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.passmanager import BasePassManager
from qiskit.primitives import PubResult
from qiskit.quantum_info import SparsePauliOp

from qiskit_d3.errors import InputError
from qiskit_d3.methods.psv.pauli import moment_observables, tally_from_moments
from qiskit_d3.methods.psv.projector import psv_settings
from qiskit_d3.methods.setting import READOUT, Setting, Shots
from qiskit_d3.tallies.estimates import Estimate, Moments, gram
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable


class PSV:
    """Estimates ``Tr(OΠρ) / Tr(Πρ)``, where Π projects on valid codes and the Gauss laws.

    Args:
        model: The theory whose data qubits come first in the circuits.
        observable: A gauge-invariant observable by name. The default is plaquette 0.
        variant: ``tree`` takes 4 settings on any lattice, ``cliques`` the paper's 4^V, and
            ``sampled`` draws `samples` of those cliques at random, from `seed`.
        radius: Enforce only the Gauss laws within this many links of the observable.
    """

    def __init__(
        self,
        model: Model,
        observable: str | None = None,
        *,
        variant: str = "tree",
        radius: int | None = None,
        samples: int = 64,
        seed: int | None = None,
    ) -> None:
        _check_count("radius", radius or 0, 0)
        _check_count("samples", samples, 2)
        self.model = model
        self._observable = (
            Observable.default(model) if observable is None else Observable.parse(observable, model)
        )
        self._random_settings = variant == "sampled"
        self._settings = psv_settings(self._observable, variant, radius, samples, seed)

    @property
    def basis_changes(self) -> list[QuantumCircuit]:
        """The circuit that each setting appends."""
        return [setting.circuit.copy() for setting in self._settings]

    def pubs(
        self,
        circuit: QuantumCircuit,
        *,
        pass_manager: BasePassManager | None = None,
        batches: int = 1,
    ) -> list[tuple[QuantumCircuit, list[SparsePauliOp]]]:
        """One EstimatorV2 PUB per setting, each a single group of Z strings.

        A `pass_manager` compiles each circuit, and the observables follow its final layout.
        With several `batches` the list repeats, and `combine` takes the error bar from their
        scatter. Use that for an Estimator that mitigates errors or averages noisy trajectories.
        """
        _check_count("batches", batches, 1)
        pubs = []
        for setting in self._settings:
            extended, qubits = self._extend(circuit, setting)
            observables = [
                operator.apply_layout(qubits, extended.num_qubits)
                for operator in moment_observables(setting)
            ]
            if pass_manager is not None:
                extended = pass_manager.run(extended)
                observables = [operator.apply_layout(extended.layout) for operator in observables]
            pubs.append((extended, observables))
        return pubs * batches

    def sampler_pubs(
        self, circuit: QuantumCircuit, *, pass_manager: BasePassManager | None = None
    ) -> list[QuantumCircuit]:
        """The same settings as measured circuits, for a SamplerV2."""
        pubs = []
        for setting in self._settings:
            extended, qubits = self._extend(circuit, setting)
            extended.add_register(readout := ClassicalRegister(len(qubits), READOUT))
            extended.measure(qubits, readout)
            pubs.append(extended if pass_manager is None else pass_manager.run(extended))
        return pubs

    def combine(self, result: Iterable[PubResult]) -> Estimate:
        """The estimate from the result of running `pubs` or `sampler_pubs`, in their order."""
        results, size = list(result), len(self._settings)
        if not results or len(results) % size:
            raise InputError(f"expected results for {size} settings, but got {len(results)}")
        if all(READOUT in entry.data for entry in results):
            tallies = [
                setting.tally(Shots.from_sampler(entry))
                for setting, entry in zip(
                    self._settings * (len(results) // size), results, strict=True
                )
            ]
            grams = np.reshape(tallies, (-1, size, 4, 4)).sum(axis=0)
            moments = Moments.sampled(grams, self._random_settings)
        elif all("evs" in entry.data and entry.data.evs.shape == (6,) for entry in results):
            # IBM Runtime names the shots for the whole job, other Estimators for each PUB.
            moments = self._estimator_moments(results, getattr(result, "metadata", {}).get("shots"))
        else:
            raise InputError("this is not the result of running PSV.pubs or PSV.sampler_pubs")
        return moments.estimate(self._observable.outcome_gap)

    def _estimator_moments(self, results: list[PubResult], job_shots: int | None) -> Moments:
        size = len(self._settings)
        shots = [entry.metadata.get("shots") or job_shots for entry in results[:size]]
        batches = np.array([entry.data.evs for entry in results]).reshape(-1, size, 6)
        grams = np.array(list(map(tally_from_moments, batches[0], (n or 1 for n in shots))))
        # Batches that share a seed are copies, and count as one.
        if np.ptp(batches, axis=0).max() > 1e-12:
            scatter = np.array([gram(evs[:, 1], evs[:, 2]) for evs in batches.swapaxes(0, 1)])
            return Moments.sampled(scatter, self._random_settings)
        if self._random_settings or all(shots):
            return Moments.sampled(grams, self._random_settings)
        # No shots: an exact Estimator, which may add Gaussian noise of the target precision.
        precision = results[0].metadata.get("target_precision") or np.max(results[0].data.stds)
        # A seeded one adds the same noise to every PUB, as the identity's value gives away.
        independent = 1 if np.ptp(batches[0, :, 0]) < 1e-12 else size
        noise = np.diag([1.0, 1.0, 0.0]) * precision**2 / independent
        mean = Moments.exact(grams).mean
        return Moments(mean * (abs(mean[0]) > 1e-12), noise)  # what is smaller is rounding

    def _extend(
        self, circuit: QuantumCircuit, setting: Setting
    ) -> tuple[QuantumCircuit, list[int]]:
        """`circuit` with the basis change appended, and the qubits on which that acts."""
        size = self.model.num_qubits
        qubits = (
            circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
        )
        if len(qubits) < size:
            raise InputError(f"the model has {size} data qubits, but the circuit has {len(qubits)}")
        data = list(qubits[:size])
        last = {
            qubit: entry.name
            for entry in circuit.data
            if entry.name != "barrier"
            for qubit in entry.qubits
        }
        if any(last.get(circuit.qubits[qubit]) == "measure" for qubit in data):
            raise InputError(
                "the circuit ends by measuring data qubits, which destroys what PSV reads; "
                "call remove_final_measurements() on it first"
            )
        extended = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *circuit.cregs)
        extended.compose(_unrolled(circuit), inplace=True)
        if ancillas := setting.circuit.num_qubits - size:
            extended.add_register(QuantumRegister(ancillas, "d3_class"))
        data += range(circuit.num_qubits, extended.num_qubits)
        return extended.compose(setting.circuit, data), data


def _unrolled(circuit: QuantumCircuit) -> QuantumCircuit:
    """Aer's primitives do not transpile, and know none of this package's gates."""
    ours = {
        entry.name
        for entry in circuit.data
        if entry.name.startswith("d3_") and isinstance(entry.operation, Gate)
    }
    return circuit.decompose(sorted(ours)) if ours else circuit


def _check_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
