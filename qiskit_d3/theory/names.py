"""Reading names with arguments, such as ``wilson:0:ruld``."""

from collections.abc import Mapping, Sequence

from qiskit_d3.errors import InputError, shown, unknown

Arguments = tuple[int | str, ...]
_TEXT = ("PATH", "B", "P=G,P=G")


def split_name(text: str, what: str, forms: Mapping[str, Sequence[str]]) -> tuple[str, Arguments]:
    """The kind and the arguments of `text`, which must fit one of the kind's `forms`.

    In a form such as ``wilson:V:PATH``, a PATH, a coupling B or a list is text, and all else is a
    whole number.
    """
    if not isinstance(text, str):
        raise InputError(
            f"the {what} is given by name, such as {next(iter(forms))!r}, not {shown(text)}"
        )
    typed, *parts = (part.strip() for part in text.lower().split(":"))
    kind = {name.replace("-", "_"): name for name in forms}.get(typed.replace("-", "_"))
    if kind is None:
        raise unknown(what, typed, forms)
    for form in forms[kind]:
        slots = form.split(":")[1:]
        if len(slots) == len(parts) and all(map(_fits, slots, parts)):
            pairs = zip(slots, parts, strict=True)
            return kind, tuple(part if slot in _TEXT else int(part) for slot, part in pairs)
    raise InputError(f"write the {what} {shown(text)} as {' or '.join(forms[kind])}")


def clipped(name: str) -> str:
    """Enough of a name to tell it in a message."""
    return name if len(name) <= 60 else f"{name[:60]}..."


def _fits(slot: str, part: str) -> bool:
    return slot in _TEXT or (part.isdecimal() and len(part) < 10)
