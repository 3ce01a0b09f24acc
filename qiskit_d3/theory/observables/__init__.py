"""The observables by name. To add one, subclass `Observable` and list the class here."""

from collections.abc import Iterable

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import clipped, split_name
from qiskit_d3.theory.observables import correlators, kinds
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.states import ElectricVacuum, InitialState

OBSERVABLES: dict[str, type[Observable]] = {
    "plaquette": kinds.PlaquetteTrace,
    "mean_plaquette": kinds.MeanPlaquette,
    "wilson": kinds.WilsonLoop,
    "correlator": correlators.Correlator,
    "magnetic_energy": kinds.MagneticEnergy,
    "electric_energy": kinds.ElectricEnergy,
    "energy": kinds.Energy,
    "occupation": kinds.SiteOccupation,
    "return_probability": kinds.ReturnProbability,
    "gauge_violation": kinds.GaugeViolation,
}

#: Each way to write each observable, such as ``wilson:V:PATH``.
FORMS = {kind: [kind + form for form in known.forms] for kind, known in OBSERVABLES.items()}

_CONNECTED = "connected:"
#: Each observable may walk the whole lattice, already when the settings are checked.
_MAX_OBSERVABLES_TIMES_VERTICES = 2_000_000


def parse_observable(text: str, model: Model, start: InitialState | None = None) -> Observable:
    """Read a name such as ``plaquette:1``, for a quench of `model` from `start`."""
    if isinstance(text, str) and ("*" in text or text.strip().lower().startswith(_CONNECTED)):
        loops = (name := text.strip().lower()).removeprefix(_CONNECTED)
        factors = tuple(parse_observable(loop, model) for loop in loops.split("*"))
        product = correlators.Multiplied if loops == name else correlators.Connected
        observable: Observable = product(model, "product", factors=factors)
    else:
        kind, arguments = split_name(text, "observable", FORMS)
        observable = OBSERVABLES[kind](model, kind, arguments, start or ElectricVacuum())
    try:
        observable.check()
    except InputError as error:
        raise InputError(f"{clipped(str(observable))}: {error}") from None
    return observable


def default_observable(model: Model) -> Observable:
    """Plaquette 0, or on a chain with matter the occupation of site 0."""
    chain = model.has_matter and not model.lattice.num_plaquettes
    return parse_observable("occupation:0" if chain else "plaquette", model)


def parse_all(names: Iterable[str], model: Model) -> list[Observable]:
    """Read `names`, without repeats. ``KIND:all`` stands for every link, site or plaquette."""
    found = []
    for name in dict.fromkeys(map(str, names)):
        kind, _, place = name.strip().lower().replace("-", "_").partition(":")
        if place == "all" and kind in OBSERVABLES and OBSERVABLES[kind].place:
            # If there is no such place, the first raises the error that says why.
            first = OBSERVABLES[kind].first_place
            places = range(first, max(OBSERVABLES[kind].count_places(model), first + 1))
            found += [parse_observable(f"{kind}:{index}", model) for index in places]
        else:
            found.append(parse_observable(name, model))
        if len(found) > (most := _MAX_OBSERVABLES_TIMES_VERTICES // model.lattice.num_vertices):
            raise InputError(f"the {model.lattice} lattice takes at most {most:,} observables")
    return list(dict.fromkeys(found))


def axis_label(name: str) -> str:
    """An observable's name in words. Any other text stays as it is."""
    try:
        kind, arguments = split_name(name, "observable", FORMS)
    except InputError:
        return name
    return OBSERVABLES[kind].label(arguments)
