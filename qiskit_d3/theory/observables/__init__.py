"""The observables by name. To add one, subclass `Observable` and list the class here."""

import math
import re
from collections.abc import Iterable, Sequence

from qiskit_d3.errors import InputError, finite_numbers, shown
from qiskit_d3.theory.model import MAX_SCALE, Model
from qiskit_d3.theory.names import clipped, split_name
from qiskit_d3.theory.observables import correlators, kinds
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.states import ElectricVacuum, InitialState

OBSERVABLES: dict[str, type[Observable]] = {
    "plaquette": kinds.PlaquetteTrace,
    "mean_plaquette": kinds.MeanPlaquette,
    "wilson": kinds.WilsonLoop,
    "flux": kinds.FluxChance,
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
#: The place before a plus or a minus that is not an exponent's.
_SIGN = re.compile(r"(?<![\d.]e)(?=[-+])")
#: Each observable may walk the whole lattice, already when the settings are checked.
_MAX_OBSERVABLES_TIMES_VERTICES = 2_000_000


def parse_observable(text: str, model: Model, start: InitialState | None = None) -> Observable:
    """Read a name such as ``plaquette:1``, for a quench of `model` from `start`."""
    name = _closed_up(text) if isinstance(text, str) else ""
    observable: Observable
    if name.startswith(_CONNECTED):
        factors = _factors(name.removeprefix(_CONNECTED).split("*"), model)
        observable = correlators.Connected(model, "product", factors=factors)
    elif _SIGN.search(name) or any(map(_is_number, name.split("*"))):
        observable = _sum(name, model)
    elif "*" in name:
        factors = _factors(name.split("*"), model)
        observable = correlators.Multiplied(model, "product", factors=factors)
    else:
        kind, arguments = split_name(text, "observable", FORMS)
        observable = OBSERVABLES[kind](model, kind, arguments, start or ElectricVacuum())
    try:
        observable.check()
    except InputError as error:
        raise InputError(f"{clipped(str(observable))}: {error}") from None
    return observable


def _closed_up(text: str) -> str:
    """With no spaces round a sign, and no hyphen that is no minus."""
    name = re.sub(r"\s*([-+*:])\s*", r"\1", text.strip().lower().replace("−", "-"))
    for kind in OBSERVABLES:
        name = name.replace(kind.replace("_", "-"), kind)
    return name


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf", word))


def _factors(words: Sequence[str], model: Model) -> tuple[Observable, ...]:
    return tuple(parse_observable(word, model) for word in words)


def _sum(name: str, model: Model) -> Observable:
    summands = []
    for summand in filter(None, _SIGN.split(name)):
        words = summand.removeprefix("+").removeprefix("-").split("*")
        if "" in words or set(summand) & set("()^/"):
            raise InputError(
                f"write {shown(name)} as a sum of products, such as "
                "2*plaquette:0-0.5*plaquette:0*plaquette:1, with no brackets or powers"
            )
        numbers = finite_numbers("coefficients", [*filter(_is_number, words)], MAX_SCALE)
        coefficient = math.prod(numbers, start=-1.0 if summand.startswith("-") else 1.0)
        product = "*".join(word for word in words if not _is_number(word))
        summands.append((coefficient, parse_observable(product, model) if product else None))
    return correlators.Sum(model, "sum", text=name, summands=tuple(summands))


def default_observable(model: Model) -> Observable:
    """Plaquette 0, or on a chain with matter the occupation of site 0."""
    chain = model.has_matter and not model.lattice.num_plaquettes
    return parse_observable("occupation:0" if chain else "plaquette", model)


def parse_all(names: Iterable[str], model: Model) -> list[Observable]:
    """Read `names`, without repeats. ``KIND:all`` stands for every link, site or plaquette."""
    found = []
    for name in dict.fromkeys(map(str, names)):
        quantity, _, place = _closed_up(name).rpartition(":")
        kind = quantity.partition(":")[0]
        if place == "all" and kind in OBSERVABLES and OBSERVABLES[kind].place:
            # If there is no such place, the first raises the error that says why.
            first = OBSERVABLES[kind].first_place
            places = range(first, max(OBSERVABLES[kind].count_places(model), first + 1))
            found += [parse_observable(f"{quantity}:{index}", model) for index in places]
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
