"""Which version wrote a file, and all that is known of the files of older ones.

No other module guesses from what a file lacks.
Several releases call themselves 0.1.0 or 0.2.0, and only their keys tell them apart. From 0.3.0 on,
a migration goes by the file's ``versions``.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from qiskit_d3.errors import InputError

PACKAGE = "qiskit-d3"

Stored = Mapping[str, Any]

#: The settings that came after the first release, with the value that runs before them had.
LATER_SETTINGS: dict[str, Any] = {
    "group": "D3",
    "electric": "transfer",
    "link_weights": None,
    "plaquette_weights": None,
    "ramp": None,
    "time_points": None,
    "fitted_layers": None,
    "order": 1,
    "initial": "electric-vacuum",
    "noise_factor": 1.0,
    "qubits": None,
    "decoupling": "off",
    "twirling": "off",
    "dps_radius": None,
    "leakage_radius": None,
    "zne_scales": [1, 2],
    "zne_form": "linear",
    "total_shots": None,
    "target_stderr": None,
    "keep_shots": False,
    "max_bond": None,
    "truncation_tolerance": None,
}

RUNTIME_TWIRLS = ("gates", "measure", "all", "gates and waits", "all and waits")
USE_FRAMES = "Leave it out: the default twirl, frames, adds no pulse and covers waiting qubits."
#: The settings and options that are gone, each with its upgrade step.
REMOVED = {
    "twirl_waits": USE_FRAMES,
    "resilience": "Leave it out. To correct misread bits, use a method such as psv+readout.",
}


def versions(*libraries: str) -> dict[str, str]:
    """The key ``versions`` of a JSON file: ours, and those of `libraries`."""
    return {name: version(name) for name in (PACKAGE, *libraries)}


def signature() -> str:
    """For the comment of an archive, which has no place for a key."""
    return f"{PACKAGE} {version(PACKAGE)}"


def signed_npz(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = signature().encode()
    return buffer.getvalue()


def settings(stored: Stored) -> dict[str, Any]:
    """Stored settings with all of today's keys."""
    whole = {**stored, **{k: v for k, v in LATER_SETTINGS.items() if k not in stored}}
    if whole.pop("twirl_waits", False):
        base = "gates" if whole["twirling"] in ("off", "gates") else "all"
        whole["twirling"] = f"{base} and waits"
    return whole | {"decoupling": whole["decoupling"] or "off"}  # before 0.4.0, None was off


def settings_to_analyse(stored: Stored) -> dict[str, Any]:
    """The same, for an `Experiment` that only reads outcomes. Those of any twirl read alike."""
    whole = settings(stored)
    if whole["twirling"] in RUNTIME_TWIRLS:
        whole["twirling"] = "frames"
    return whole


def without_removed(given: Stored) -> dict[str, Any]:
    """Keywords, or the keys of a file, without those in `REMOVED` that ask for nothing.

    Raises:
        InputError: If any asks for what is gone. The message says what to do.
    """
    for key, step in REMOVED.items():
        if given.get(key):
            raise InputError(f"{key} is gone. {step}")
    return {key: value for key, value in given.items() if key not in REMOVED}


def suppression(stored: Stored) -> Stored:
    """Before 0.4.0, a job or a pilot's trial had a switch for each kind of twirl."""
    kinds = ("frames", "gates", "waits", "measure")
    twirled = " and ".join(kind for kind in kinds if stored.get(f"twirl_{kind}"))
    return {"twirling": twirled or "off", **stored}


def changed_defaults(versions: object) -> list[str]:
    """The settings that had another default in the release which has these `versions`."""
    if not _is_before(versions, (0, 4)):
        return []
    return ["order", "methods", "psv_radius", "twirling", "decoupling", "zne_form"]


def ignored_settings(stored: Stored) -> set[str]:
    """Those that an experiment's file could hold, though its run neither used nor stored them."""
    return {"decoupling", "twirling"} - stored.keys()


def options(stored: Stored) -> dict[str, Any]:
    """A device run's options, without those that are gone or are now settings."""
    left_out = ("decoupling", "twirling", *REMOVED)
    return {key: value for key, value in stored.items() if key not in left_out}


def label(stored: Stored) -> dict[str, Any]:
    """That of a PUB. Before 0.4.0, it left out these arguments where they were the defaults."""
    keys = ("group", "electric", "link_weights", "plaquette_weights")
    defaults = {key: LATER_SETTINGS[key] for key in keys}
    return {**stored, "arguments": defaults | stored["arguments"]}


def checks_its_values(versions: object) -> bool:
    """A backend's run that an earlier release began keeps the values that this gave."""
    return not _is_before(versions, (0, 4))


def lacks_total_errors(versions: object) -> bool:
    return _is_before(versions, (0, 4))


def _is_before(versions: object, release: tuple[int, int]) -> bool:
    """`versions` is that key of a file, or None if it has none."""
    named = versions.get(PACKAGE, "") if isinstance(versions, Mapping) else ""
    return tuple(map(int, re.findall(r"\d+", str(named))[:2])) < release


def is_oversubtracted(result: Stored) -> bool:
    """Releases that stored no `scales` took out a background from unscrambled shots too."""
    ran = settings(result["experiment"])
    subtracts = ran["zne_form"] == "subtracted" and "psv+zne" in ran["methods"]
    return subtracts and _is_before(result["versions"], (0, 3)) and not result.get("scales")


def chunks_of_result(names: Iterable[str]) -> list[str]:
    """The likely chunks of a result that did not list them. Its values must confirm that.

    A run that was given more shots has also kept the short chunks that it outgrew.
    """
    places = sorted(
        (task, int(step), int(start), int(size), name)
        for name in names
        for task, step, start, size in re.findall(r"^(.*)@(\d+):(\d+)\+(\d+)$", name)
    )
    return list({place[:3]: place[-1] for place in places}.values())


def ledger(stored: Stored) -> dict[str, Any]:
    """The content of ``hardware.json``, with all of today's keys."""
    if stored.get("kind") == "files" and _is_before(stored.get("versions"), (0, 4)):
        stored = {"bit_order": "001", **stored}
    if not _is_before(stored.get("versions"), (0, 3)):
        return dict(stored)
    on_device = str(stored.get("backend")).startswith("ibm_")
    notes = str(stored.get("notes"))
    holds = "drawn" if "The shots are drawn" in notes else "shots"
    return {
        "kind": "device" if on_device else "snapshot",
        "simulated": not on_device,
        "folds_once": "#" not in str(stored.get("scoring")),
        "holds": "drawn places" if "are drawn apart" in notes else holds,
        **stored,
    }
