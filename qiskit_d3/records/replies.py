"""What a backend returned: kept as it came, and only then read and checked.

A reply is plain JSON, in one of three forms. ``runtime`` is the text that IBM serves, ``backend``
a Qiskit ``Result``, and ``sampler`` the registers of a ``PrimitiveResult``.
"""

import gzip
import json
import math
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_d3.errors import shown
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.records.outcomes import Outcomes, UnreadableError
from qiskit_d3.storage.migrations import versions
from qiskit_d3.storage.saving import write_atomically

#: The name and the size of each classical register of a circuit, in the order of their bits.
Registers = list[tuple[str, int]]


class Reply(BaseModel):
    """The `content` that came back for circuits with these `registers`."""

    format: int = 1
    versions: dict[str, str] = Field(default_factory=versions)
    form: Literal["runtime", "backend", "sampler"]
    registers: list[Registers] = []
    content: Any

    def save(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, gzip.compress(self.model_dump_json().encode(), 3))

    @classmethod
    def load(cls, path: Path) -> "Reply | None":
        """None if the file is missing or damaged."""
        try:
            return cls.model_validate_json(gzip.decompress(path.read_bytes()))
        except (OSError, EOFError, zlib.error, ValueError):
            return None


def reply_of_backend(result: Any, circuits: Sequence[QuantumCircuit]) -> Reply:
    """Only each circuit's data is kept: a provider may put anything in the rest, even a token."""
    listed = getattr(result, "results", None)
    content: Any = type(result).__name__
    if isinstance(listed, Sequence):
        content = [_plain(getattr(entry, "data", entry)) for entry in listed]
    return Reply(form="backend", registers=_registers(circuits), content=content)


def reply_of_sampler(result: Any, circuits: Sequence[QuantumCircuit]) -> Reply:
    content: Any = type(result).__name__
    if np.iterable(result):
        content = [_plain(getattr(entry, "data", entry)) for entry in result]
    return Reply(form="sampler", registers=_registers(circuits), content=content)


def _registers(circuits: Sequence[QuantumCircuit]) -> list[Registers]:
    return [[(register.name, register.size) for register in each.cregs] for each in circuits]


def _plain(value: Any) -> Any:
    if isinstance(value, BitArray):
        return {"num_bits": value.num_bits, "bytes": value.array.tobytes().hex()}
    if hasattr(value, "items"):
        return {hex(k) if isinstance(k, Integral) else str(k): _plain(v) for k, v in value.items()}
    if hasattr(value, "to_dict"):
        return _plain(value.to_dict())
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    is_plain = value is None or isinstance(value, str | int | float)
    return value if is_plain else type(value).__name__


def arrays_in(reply: Reply) -> list[Outcomes]:
    """Each circuit's registers, from a ``backend`` or a ``sampler``.

    Raises:
        UnreadableError: If the reply cannot be the outcomes of its circuits.
    """
    if not isinstance(reply.content, list):
        raise UnreadableError(f"it is a {reply.content}, and no result of Qiskit's")
    if len(reply.content) != len(reply.registers):
        raise UnreadableError(
            f"it has {len(reply.content)} results for {len(reply.registers)} circuits"
        )
    read, arrays = _from_backend if reply.form == "backend" else _from_sampler, []
    for number, (data, registers) in enumerate(zip(reply.content, reply.registers, strict=True)):
        try:
            arrays.append(read(data if isinstance(data, dict) else {}, registers))
        except UnreadableError as error:
            raise UnreadableError(f"circuit {number + 1} {error}") from None
    return arrays


def _from_sampler(data: Mapping[str, Any], registers: Registers) -> Outcomes:
    arrays = {}
    for name, size in registers:
        if not isinstance(found := data.get(name), dict) or found.get("num_bits") != size:
            raise UnreadableError(f"has no register {name} of {size} bits")
        packed = np.frombuffer(bytes.fromhex(found["bytes"]), np.uint8).reshape(-1, -(-size // 8))
        arrays[name] = BitArray(packed, size).to_bool_array("little")
    return arrays


def _from_backend(data: Mapping[str, Any], registers: Registers) -> Outcomes:
    """Counts come first. They have one convention, and providers spell memory each in their way."""
    counts, width = data.get("counts"), sum(size for _, size in registers)
    if not counts and isinstance(memory := data.get("memory"), list):
        counts = Counter(map(_as_text, memory))
    if not counts or not isinstance(counts, dict):
        raise UnreadableError("has neither counts nor the memory of each shot")
    shots = shots_of_counts(counts, width)
    columns = np.split(shots, np.cumsum([size for _, size in registers])[:-1], axis=1)
    return {name: bits for (name, _), bits in zip(registers, columns, strict=True)}


def require_counts(counts: Mapping[str, Any]) -> None:
    """Raises `UnreadableError` unless these are numbers of shots."""
    numbers = [*counts.values()]
    for count in numbers:
        if type(count) not in (int, float) or not 0 <= count <= MAX_SHOTS:
            raise UnreadableError(f"has the count {shown(count)}, which is no number of shots")
    if isinstance(total := sum(numbers), float) and math.isclose(total, 1, rel_tol=1e-3):
        raise UnreadableError("has probabilities in place of counts: multiply them by the shots")
    for count in numbers:
        if not float(count).is_integer():
            raise UnreadableError(f"has the count {shown(count)}, which is no number of shots")
    if total > MAX_SHOTS:
        raise UnreadableError(f"has {total:,.0f} shots, and the limit is {MAX_SHOTS:,}")


def shots_of_counts(counts: Mapping[str, Any], width: int) -> np.ndarray:
    """As (shot, bit), with bit 0 first."""
    require_counts(counts)
    by_number = Counter[int]()
    for outcome, count in counts.items():
        by_number[_number(outcome, width)] += int(count)
    outcomes = BitArray.from_samples(by_number, width).to_bool_array("little")
    return np.repeat(outcomes, [*by_number.values()], axis=0)


def _as_text(shot: object) -> str:
    """A list has bit 0 first, as Qiskit's memory slots do."""
    if isinstance(shot, list) and all(bit in (0, 1) for bit in shot):
        return "".join(str(int(bit)) for bit in reversed(shot))
    if isinstance(shot, int):
        return hex(shot)
    return shot if isinstance(shot, str) else json.dumps(shot)


def _number(outcome: str, width: int) -> int:
    """From hexadecimal or binary text, which may have spaces between registers."""
    text = re.sub("[ _]", "", outcome).lower()
    # A string of bits must have them all, unless it has plainly lost only its leading zeros.
    is_whole = len(text) == width or text == "0" or text.startswith("1")
    if re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
        number = int(text, 0)
    elif re.fullmatch("[01]+", text) and is_whole:
        number = int(text, 2)
    else:
        number = -1
    if not 0 <= number < 1 << width:
        raise UnreadableError(
            f"has the outcome {shown(outcome)}, which its {width} bits cannot give"
        )
    return number
