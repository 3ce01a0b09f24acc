"""Judging one of the paper's statements against the value computed here."""

from typing import NamedTuple

#: The relative tolerance for what the paper gives as "about".
ROUGHLY = 0.2
#: A sampled value may miss its threshold by this many error bars.
SIGMAS = 2


class Statement(NamedTuple):
    """A row of the table. The fields are its columns."""

    source: str
    statement: str
    paper: str
    here: str
    threshold: str
    verdict: str


def verdict(agrees: bool, cause: str = "cause unknown") -> str:
    """`cause` is shown only if the statement does not hold."""
    return "agrees" if agrees else f"DIFFERS: {cause}"


def plus_minus(value: float, stderr: float) -> str:
    """An exact value to four digits, or a sampled one to the second digit of its error bar."""
    if not stderr:
        return f"{value:.4g}"
    decimals = max(0, 1 - int(f"{stderr:.1e}".partition("e")[2]))
    return f"{value:.{decimals}f} ± {stderr:.{decimals}f}"


def compare(
    source: str,
    statement: str,
    paper: float,
    here: float,
    tolerance: float = 0.0,
    *,
    stderr: float = 0.0,
    cause: str = "cause unknown",
) -> Statement:
    """Two numbers agree if they differ by at most the share `tolerance` of the paper's."""
    threshold = f"within {100 * tolerance:g}%" if tolerance else "equal"
    if stderr:
        threshold += f" + {SIGMAS} error bars"
    agrees = abs(here - paper) <= tolerance * abs(paper) + SIGMAS * stderr
    shown = plus_minus(here, stderr)
    return Statement(source, statement, f"{paper:.4g}", shown, threshold, verdict(agrees, cause))
