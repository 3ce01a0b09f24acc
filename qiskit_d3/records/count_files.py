"""A file of counts, in the shapes that machines' clients save."""

import json
import re
from collections import Counter
from pathlib import Path

from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment.reading import MAX_RESULT_BYTES, read_bytes
from qiskit_d3.records.outcomes import UnreadableError
from qiskit_d3.records.replies import require_counts

#: How often each string of all the circuit's bits came.
Counts = Counter[str]

#: What may stand round and between the bits, as in ``(0, 1, 1)``.
_PUNCTUATION = re.compile(r"[\s,_()\[\]]")
_LIKE_AN_OUTCOME = re.compile(r"(0x)?[0-9][0-9a-f]*")
#: A register of our circuits, or in Cirq one bit of it.
_REGISTER = re.compile(r"c\d*(_\d+)?")
_FORM = 'Save it as bit strings and their numbers of shots, as in {"0110": 12, "0111": 8}.'


def read_parts(path: Path, width: int) -> list[Counts]:
    """The counts in a file, in the parts in which they were taken.

    Raises:
        InputError: If it has none of `width` bits, or several that differ.
    """
    try:
        content = json.loads(read_bytes(path, MAX_RESULT_BYTES), object_pairs_hook=_each_once)
        parts = [part for part in _parts(content, width) if part]
    except UnreadableError as error:
        raise InputError(f"{path} {error}. {_FORM}") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is no JSON: {error}. {_FORM}") from None
    if not parts:
        raise InputError(f"{path} has no shots. {_FORM}")
    return parts


def _each_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """JSON would keep only the last count of an outcome that is listed twice."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise UnreadableError(f"lists {shown(twice[0])} twice; give parts as a list of mappings")
    return dict(pairs)


def _parts(content: object, width: int) -> list[Counts]:
    """Empty if `content` holds nothing like counts."""
    if isinstance(content, list):
        if content and all(map(_is_a_shot, content)):
            return [Counter(_outcome(_as_text(shot), width) for shot in content)]
        found = [_parts(entry, width) for entry in content]
        if any(found) and not all(found):
            raise UnreadableError("lists a part that has no counts")
        return [part for parts in found for part in parts]
    if not isinstance(content, dict) or not content:
        return []
    if any(map(_is_like_an_outcome, content)):
        require_counts(content)
        counts = Counts()
        for key, count in content.items():
            counts[_outcome(key, width)] += int(count)
        return [+counts]
    if all(_REGISTER.fullmatch(key) and isinstance(own, list) for key, own in content.items()):
        return _parts(_joined_registers(content), width)
    return _among_other_data(content, width)


def _joined_registers(registers: dict[str, list]) -> list:
    """Each lists its shots. The bits of the first register end up rightmost."""
    names = sorted(registers, key=lambda name: [*map(int, re.findall(r"\d+", name))], reverse=True)
    if len({len(shots) for shots in registers.values()}) > 1:
        raise UnreadableError("has registers that differ in their shots")
    shots = zip(*(registers[name] for name in names), strict=True)
    return ["".join(map(_as_text, shot)) for shot in shots]


def _among_other_data(content: dict, width: int) -> list[Counts]:
    """A client's whole reply may hold the same shots in several forms, and their probabilities."""
    found, complaints = {}, []
    for key, value in content.items():
        try:
            if parts := _parts(value, width):
                found[key] = parts
        except UnreadableError as error:
            complaints.append(UnreadableError(f"under {shown(key)} {error}"))
    if not found and complaints:
        raise complaints[0]
    if len({frozenset(sum(parts, Counts()).items()) for parts in found.values()}) > 1:
        raise UnreadableError(f"has different counts under {' and '.join(map(shown, found))}")
    return next(iter(found.values()), [])


def _is_a_shot(entry: object) -> bool:
    if isinstance(entry, list):
        return bool(entry) and all(bit in (0, 1) for bit in entry)
    return isinstance(entry, str) and _is_like_an_outcome(entry)


def _as_text(shot: object) -> str:
    if isinstance(shot, list):
        return "".join(map(_as_text, shot))
    return str(int(shot) if shot in (0, 1) else shot)


def _is_like_an_outcome(text: str) -> bool:
    return bool(_LIKE_AN_OUTCOME.fullmatch(_PUNCTUATION.sub("", text).lower()))


def _outcome(text: str, width: int) -> str:
    """Only hexadecimal may lack its leading zeros, since 10 might be ten."""
    bits = _PUNCTUATION.sub("", text).lower()
    if re.fullmatch("0x[0-9a-f]+", bits):
        bits = f"{int(bits, 16):0{width}b}"
    if not re.fullmatch(f"[01]{{{width}}}", bits):
        raise UnreadableError(f"has the outcome {shown(text)}, and its circuit gives {width} bits")
    return bits
