"""The experiments of a scan, from lists and ranges of values."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice, product
from typing import Any

from qiskit_d3.errors import InputError, TooLargeError, shown, unknown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.settings import WITH_COMMAS
from qiskit_d3.experiment.values import name_list, normal_key, with_lattice_spelt_out

MAX_POINTS = 10_000

_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"(.*?[:x])??({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?(x\d+)?")


def read_values(key: str, values: object) -> list[Any]:
    """A list as it is; or text such as ``0.1,0.2``, ``0.1..0.5:0.1`` or ``dephasing:0.1,0.2``."""
    if isinstance(values, str):
        separator = "|" if "|" in values or key in WITH_COMMAS else ","
        parts = [part.strip() for part in values.split(separator) if part.strip()]
        values = (value for part in parts for value in _expand_range(part))
    if not isinstance(values, Iterable) or isinstance(values, Mapping):
        raise InputError(f"the values of {key} must be a list or a range, not {shown(values)}")
    if not (listed := list(islice(values, MAX_POINTS + 1))):
        raise InputError(f"there is no value of {key} to scan")
    return listed


def _expand_range(text: str) -> Iterable[str]:
    """``START..STOP:STEP`` includes both ends. Decimal arithmetic keeps 0.1 + 0.2 at 0.3."""
    if ".." not in text:
        return [text]
    if not (match := _RANGE.fullmatch(text)):
        raise InputError(f"write the range {shown(text)} like 0.1..0.5:0.1, or 2..6 in steps of 1")
    prefix, suffix = match[1] or "", match[5] or ""
    start, stop, step = Decimal(match[2]), Decimal(match[3]), Decimal(match[4] or 1)
    if match[4] is None and any(end != end.to_integral_value() for end in (start, stop)):
        raise InputError(f"the range {text} needs a step, as in {text}:0.1")
    if not step or (stop - start) / step < 0:
        raise InputError(f"steps of {step} never lead from {start} to {stop}")
    count = int((stop - start) / step) + 1
    return (f"{prefix}{(start + n * step).normalize():f}{suffix}" for n in range(count))


def _with_noise_kinds(values: list[Any], base: object) -> list[Any]:
    """A bare number replaces the strength of the noise before it, or else of the experiment's."""
    named, last = [], base
    for value in values:
        if _is_bare(value):
            if not isinstance(last, str) or ":" not in last or last.lower().startswith("device"):
                raise InputError(f"the strength {value} needs its kind, as in dephasing:{value}")
            kind, _, numbers = last.partition(":")
            value = ",".join([f"{kind}:{value}", *numbers.split(",")[1:]])
        named.append(last := value)
    return named


def _is_bare(value: object) -> bool:
    return bool(re.fullmatch(_NUMBER, str(value)))


def _require_plain_noises(text: str, base: str) -> None:
    """Commas part the points of a scan, and also the numbers of ``depolarizing:P,P1,R,M``."""
    lists = re.findall(r"depolarizing\s*:([-+.,e\d\s]*)", text.lower())
    if "|" in text or not lists:
        return
    numbers = [[*map(float, re.findall(_NUMBER, each))] for each in lists]
    is_scan = len(lists) == 1 and sorted(numbers[0]) in (numbers[0], numbers[0][::-1])
    if (not is_scan and ".." not in text and max(map(len, numbers)) > 1) or "," in base:
        raise InputError(
            f"the noises {shown(text)} can be read in two ways. Part whole noises by |, as in "
            "depolarizing:0.001,0.0001|depolarizing:0.002,0.0001. Bare numbers, as in 0.001,0.002, "
            "change only the first number of the experiment's noise."
        )


def _axes(lists: dict[str, list[Any]], together: list[str]) -> list[list[dict[str, Any]]]:
    """The changes along each axis of the scan. The keys that go `together` make one."""
    for key in set(together) - lists.keys():
        raise InputError(f"together names {key}, which is not varied")
    if len({len(lists[key]) for key in together}) > 1:
        counts = ", ".join(f"{key} has {len(lists[key])}" for key in together)
        raise InputError(f"keys that vary together need equally many values, and {counts}")
    axes = dict.fromkeys(tuple(together) if key in together else (key,) for key in lists)
    return [
        [
            dict(zip(keys, values, strict=True))
            for values in zip(*map(lists.__getitem__, keys), strict=True)
        ]
        for keys in axes
    ]


def plan_points(
    base: Experiment | Mapping[str, Any], vary: Mapping[str, object], together: object = ()
) -> tuple[list[str], list[Experiment]]:
    """The varied keys, and one checked experiment for each combination of their values."""
    if not isinstance(base, Experiment | Mapping):
        raise InputError(f"scan takes an Experiment or a dict of settings, not {shown(base)}")
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f'say what to vary, as in {{"coupling": [0.3, 0.5]}}, not {shown(vary)}')
    settings = base.typed_settings() if isinstance(base, Experiment) else dict(base)
    lists: dict[str, list[Any]] = {}
    for name, values in vary.items():
        if (key := normal_key(str(name))) not in Experiment.model_fields:
            raise unknown("setting", key, Experiment.model_fields)
        if key in lists:
            raise InputError(f"{key} is varied twice")
        if key == "noise" and isinstance(values, str):
            base_noise = settings.get("noise")
            _require_plain_noises(values, base_noise if isinstance(base_noise, str) else "")
        lists[key] = read_values(key, values)
    if "noise" in lists:
        lists["noise"] = _with_noise_kinds(lists["noise"], settings.get("noise"))
    axes = _axes(lists, [*map(normal_key, name_list(together))] if together else [])
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise TooLargeError(f"a scan has at most {MAX_POINTS:,} points")
    points = {}
    for combination in product(*axes):
        changes = {key: value for part in combination for key, value in part.items()}
        try:
            point = Experiment(**{**settings, **with_lattice_spelt_out(changes)})
        except InputError as error:
            where = ", ".join(f"{key} {shown(value)}" for key, value in changes.items())
            raise InputError(f"at {where}: {error}") from None
        points[json.dumps(point.stored())] = point
    varied = list(lists)
    # A `Lattice` brings its own boundary.
    if "boundary" not in varied and len({point.boundary for point in points.values()}) > 1:
        varied.append("boundary")
    return varied, list(points.values())
