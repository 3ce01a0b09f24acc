"""What the engines on qubits share: the program, its noise and the memory that it needs."""

from qiskit_d3.engines.noise import gate_noise
from qiskit_d3.engines.noise.notes import notes_on_noise
from qiskit_d3.engines.noise.timeline import Timeline
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Evolution
from qiskit_d3.programs.program import Program
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.targets.suppression import NO_SUPPRESSION

#: Changes with the model of twirled and decoupled waits, so that old chunks are not added to.
_WAITS = 2
_TALLY_BYTES = 1024  # a Gram matrix, that of a single shot, and their copies during analysis


class QubitEngine:
    #: Per amplitude: the state vectors and tables that a worker holds at once.
    bytes_per_amplitude: int
    sequential = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.require_qubits(setup.model.num_qubits)  # before any circuit is built
        self.noise = gate_noise(setup)
        self.program = Program(setup, self.noise.compiler, may_set=True)
        settings = sum(len(task.settings) for task in self.program.tasks)
        require_memory(
            _TALLY_BYTES * settings * (setup.quench.steps + 1),
            f"tallying {settings} settings at every step",
            "Take fewer settings or steps.",
        )
        self.notes = notes_on_noise(self.noise, self.program)

    def require_qubits(self, num_qubits: int) -> None:
        self.memory = self.bytes_per_amplitude << num_qubits
        lattice = self.setup.model.lattice
        job = f"simulating {num_qubits} qubits for the {lattice} lattice"
        require_memory(self.memory, job, advice="")

    @property
    def evolutions(self) -> list[Evolution]:
        """Those to simulate. A calibration of the readout needs no simulation."""
        found = dict.fromkeys(task.evolution for task in self.program.tasks)
        return [evolution for evolution in found if not evolution.calibrates]

    def timelines(self, only_noisy: bool = False) -> dict[str, Timeline]:
        """The noisy circuits of each evolution, by its name."""
        wanted = (each for each in self.evolutions if each.noisy or not only_noisy)
        return {str(each): Timeline(self.program, self.noise, each) for each in wanted}

    def fingerprint(self) -> str:
        suppressions = {self.setup.noise.suppression(each.checked) for each in self.evolutions}
        suppressed = self.program.compiler.timed and suppressions - {NO_SUPPRESSION}
        return self.program.fingerprint() + (f"-waits-{_WAITS}" if suppressed else "")
