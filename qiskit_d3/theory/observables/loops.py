"""Traces round closed paths."""

from functools import cached_property

from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.paths import Path
from qiskit_d3.theory.terms import Term, Trace


class PlaquetteTrace(Observable):
    """``Tr U`` round plaquette K, by default 0."""

    forms = ("", ":K")
    title = "plaquette {}, ⟨Re Tr U⟩"
    place = "plaquette"

    @classmethod
    def label(cls, arguments: Arguments) -> str:
        return super().label(arguments or (0,))

    @classmethod
    def count_places(cls, model: Model) -> int:
        return model.lattice.num_plaquettes

    @property
    def _index(self) -> int:
        return self.indices[0] if self.indices else 0

    def check(self) -> None:
        self.model.lattice.check_plaquette(self._index)

    @cached_property
    def terms(self) -> list[Term]:
        return [Trace.of_plaquette(self.model, self._index)]


class MeanPlaquette(Observable):
    """``Tr U``, averaged over all plaquettes."""

    title = "mean plaquette, ⟨Re Tr U⟩"

    def check(self) -> None:
        self.model.lattice.check_plaquette(0)

    @property
    def translates(self) -> list[Observable]:
        plaquettes = range(self.model.lattice.num_plaquettes)
        return [PlaquetteTrace(self.model, "plaquette", (index,)) for index in plaquettes]

    @cached_property
    def terms(self) -> list[Term]:
        share = 1 / self.model.lattice.num_plaquettes
        return [term.times(share) for plaquette in self.translates for term in plaquette.terms]


class WilsonLoop(Observable):
    """``Tr U`` round any closed path, which may wind round a periodic lattice."""

    forms = (":V:PATH",)
    title = "Wilson loop {1} from vertex {0}"

    @property
    def _path(self) -> Path:
        start, letters = self.arguments
        return Path.parse(self.model.lattice, int(start), str(letters))

    def check(self) -> None:
        self._path.require_closed()

    @cached_property
    def terms(self) -> list[Term]:
        path, plaquettes = self._path, self.model.lattice.plaquettes
        if path.letters == "ruld":  # a plaquette has cheaper circuits
            return [Trace(path, [p.bottom for p in plaquettes].index(path.moves[0].link))]
        return [Trace(path)]
