"""The paper's quantitative statements, each beside the value computed here."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qiskit_d3.experiment import resolve
from qiskit_d3.methods.psv.api import PSV
from qiskit_d3.paper.data import (
    LADDER_TRAJECTORIES,
    QUENCH,
    STRENGTHS,
    Cloud,
    Data,
    error_rate,
    three_plaquettes,
)
from qiskit_d3.qudit import circuit, trajectories
from qiskit_d3.results.data import ACCEPTANCE, with_error
from qiskit_d3.results.efficacy import protection_efficacy, protection_efficacy_stderr
from qiskit_d3.results.result import Result

#: The relative tolerance for what the paper gives as "about".
ROUGHLY = 0.2
#: A sampled value may miss its threshold by this many error bars.
SIGMAS = 2

#: The paper judges by eye when a curve leaves the ideal one. Here, it is once it is this far off.
DEPARTURE = 0.2
#: The largest loss of efficacy that counts as the paper's "slightly".
_SLIGHTLY = 0.1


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


def _values(result: Result, method: str, quantity: str | None = None) -> np.ndarray:
    return result.to_numpy(method, quantity).mean


def _errors(result: Result, method: str) -> np.ndarray:
    return np.abs(_values(result, method) - result.exact["plaquette"])


def _efficacies(result: Result, method: str) -> np.ndarray:
    return np.array(protection_efficacy(result, method), dtype=float)


def _first_time(result: Result, condition: np.ndarray) -> float:
    return result.time[int(np.argmax(condition))] if condition.any() else math.inf


def _departure(source: str, result: Result, method: str, paper: float) -> Statement:
    about = f"time at which {method} is first {DEPARTURE} off"
    here = _first_time(result, _errors(result, method) > DEPARTURE)
    return compare(source, about, paper, here, ROUGHLY)


def _counts(_: Data) -> Iterator[Statement]:
    two, three = QUENCH.model, QUENCH.replace(lattice="3x1").model
    for source, name, model, states, share in [
        ("App. C", "2x1", two, 49, 0.0378),
        ("App. E", "3x1", three, 251, 0.0054),
    ]:
        physical = model.physical_dimension
        yield compare(source, f"physical states, {name}", states, physical)
        yield compare("App. E", f"physical share, {name}", share, physical / model.dimension, 0.01)
    cliques = len(PSV(two, variant="cliques").basis_changes)
    yield compare("Sec. 4.2.2", "PSV cliques, 2x1", 16, cliques)

    count = circuit.count_control_permutations
    per_step = count(circuit.step_gates(two, QUENCH.dt))
    yield compare("Sec. 5", "control-permutations per step", 60, per_step)
    yield compare("Sec. 5", "… per reflection check", 8, count(circuit.check_gates(two, 3, 0)))
    yield compare("Sec. 5", "… per rotation check", 10, count(circuit.check_gates(two, 1, 0)))
    fidelity = 0.996 ** (per_step / 5)  # a multiplication is five control-permutations
    yield compare("App. D", "step fidelity at 99.6% a multiplication", 0.95, fidelity, 0.01)
    yield compare("App. D", "… as a noise strength γ", 0.22, math.sqrt(-math.log(fidelity)), 0.02)
    yield compare("App. E", "γ on 3x1 that matches 0.2 on 2x1", 0.245, 0.2 * math.sqrt(1.5), 0.001)

    before = np.full((2000, two.dimension), two.dimension**-0.5, dtype=complex)
    after = before.copy()
    trajectories.apply_noise(after, resolve(QUENCH).noise, np.random.default_rng(QUENCH.seed))
    losses = 1 - np.vecdot(before, after).real
    stderr = losses.std(ddof=1) / math.sqrt(len(losses))
    about = "amplitude lost to one error, f(0.2)"
    yield compare("App. D", about, error_rate(0.2), losses.mean(), 0.01, stderr=stderr)


def _overview(data: Data) -> Iterator[Statement]:
    result, energies = data["γ=0.2"], data["energies"]
    yield _departure("Fig. 2(b)", result, "noisy", 3)
    worst = _errors(result, "dps").max()
    yield Statement(
        source="Fig. 2(b)",
        statement="DPS up to t = 25",
        paper="follows closely",
        here=f"at most {worst:.3f} off",
        threshold=f"under {DEPARTURE} off",
        verdict=verdict(worst < DEPARTURE),
    )
    drift = np.ptp(sum(_values(energies, "ideal", name) for name in energies.observables))
    yield Statement(
        source="Sec. 4",
        statement="range of ⟨H⟩ with no noise",
        paper="0",
        here=f"{drift:.2f}",
        threshold="under 1e-9",
        verdict=verdict(drift < 1e-9, "Trotter steps do not conserve H"),
    )


def _dps(data: Data) -> Iterator[Statement]:
    cloud, violations = data["dps cloud"], data["violations"]

    def relative_spread(of: Cloud) -> np.ndarray:
        return of.spread()[-1] / of.mean()[-1]

    inset, about = "Fig. 4(a), inset", "spread of DPS trajectories at t = 25"
    spread, stderr = cloud.spread()[-1], cloud.stderr(Cloud.spread)[-1]
    yield compare(inset, about, 0.1, spread, ROUGHLY, stderr=stderr)
    share, stderr = float(relative_spread(cloud)), float(cloud.stderr(relative_spread))
    cause = f"the mean dips to {_values(data['γ=0.2'], 'dps')[-1]:.2f} there"
    yield compare(
        inset, "… as a share of the mean", 0.1, share, ROUGHLY, stderr=stderr, cause=cause
    )
    for kind, element, plateau in (("reflection", 3, 0.5), ("rotation", 2, 1 / math.sqrt(3))):
        final = _values(violations, "noisy", f"gauge_violation:{element}:0")[-1]
        yield compare("Fig. 4(b)", f"plateau of a {kind}'s violation", plateau, final, 0.001)


def _dps_against_psv(data: Data) -> Iterator[Statement]:
    results, strong = {strength: data[f"γ={strength}"] for strength in STRENGTHS}, data["γ=0.3"]
    yield _departure("Fig. 5(a)", strong, "psv", 6)
    yield _departure("Fig. 5(a)", strong, "dps", 17.5)

    overtakes = [_time_dps_overtakes(result) for result in results.values()]
    yield Statement(
        source="Fig. 5(b)",
        statement="efficacy, γ = 0.1 … 0.3",
        paper="PSV first, DPS later",
        here="DPS from t = " + ", ".join(f"{t:g}" if t < math.inf else "never" for t in overtakes),
        threshold="DPS overtakes by t = 25",
        verdict=verdict(max(overtakes) < math.inf),
    )

    survivals = {g: _values(result, "dps", ACCEPTANCE) for g, result in results.items()}
    rates = [-math.log(s[-1]) / QUENCH.steps / error_rate(g) for g, s in survivals.items()]
    rate, cause = float(np.mean(rates)), "f is a loss of amplitude, not of probability"
    yield compare("Fig. 5(c)", "decay rate of survival, in f(γ)", 1, rate, ROUGHLY, cause=cause)
    spread = np.ptp(rates) / rate
    yield Statement(
        source="Fig. 5(c)",
        statement="survival against t f(γ)",
        paper="collapses",
        here=f"rates within {spread:.0%}",
        threshold=f"within {ROUGHLY:.0%}",
        verdict=verdict(spread < ROUGHLY),
    )
    weight = _values(strong, "psv", ACCEPTANCE)
    yield compare("Fig. 5(c)", "floor of Tr(Πρ), 49/1296", 49 / 1296, weight[-1], 0.02)
    bend = _first_time(strong, weight > 1.25 * survivals[0.3]) * error_rate(0.3)
    yield compare("Fig. 5(c)", "t f(γ) where Tr(Πρ) is 25% above survival", 0.3, bend, ROUGHLY)
    yield Statement(
        source="Fig. 5(a)",
        statement="survivors of 5000 at t = 25",
        paper="not given",
        here=f"{5000 * survivals[0.3][-1]:.1f}",
        threshold="none",
        verdict="a remark: too few to average",
    )


def _time_dps_overtakes(result: Result) -> float:
    dps, psv = _efficacies(result, "dps"), _efficacies(result, "psv")
    psv_has_led = np.maximum.accumulate(psv > dps)
    return _first_time(result, psv_has_led & (dps > psv))


def _dephasing(data: Data) -> Iterator[Statement]:
    two, three = data["2x1"], three_plaquettes(data)
    dps_two, dps_three = (_efficacies(result, "dps")[-1] for result in (two, three))
    psv_two, psv_three = (_efficacies(result, "psv")[-1] for result in (two, three))
    yield Statement(
        source="Fig. 8(a)",
        statement="efficacy at t = 25",
        paper="DPS above PSV",
        here=f"{dps_two:.2f} and {psv_two:.2f}",
        threshold="any lead",
        verdict=verdict(dps_two > psv_two),
    )
    yield Statement(
        source="Fig. 8(a, b)",
        statement="PSV efficacy, 2x1 to 3x1",
        paper="rises",
        here=f"{psv_two:.2f} to {psv_three:.2f}",
        threshold="any rise",
        verdict=verdict(psv_three > psv_two),
    )
    stderr = protection_efficacy_stderr(three, "dps")[-1] or math.inf
    survivors = LADDER_TRAJECTORIES * _values(three, "dps", ACCEPTANCE)[-1]
    yield Statement(
        source="Fig. 8(a, b)",
        statement="DPS efficacy, 2x1 to 3x1",
        paper="falls slightly",
        here=f"{dps_two:.2f} to {with_error(dps_three, stderr)}",
        threshold=f"falls by 0 to {_SLIGHTLY}, ± {SIGMAS} error bars",
        verdict=verdict(
            -SIGMAS * stderr < dps_two - dps_three < _SLIGHTLY + SIGMAS * stderr,
            f"cause unknown; only {survivors:.1f} of {LADDER_TRAJECTORIES} trajectories survive",
        ),
    )
    causes = {
        "dps": "γ², and so the decay rate, is 1.5 times larger",
        "psv": "faster decay, to a floor 7 times lower",
    }
    for method, cause in causes.items():
        small, large = (result.to_numpy(method, ACCEPTANCE) for result in (two, three))
        yield Statement(
            source="Fig. 8(c)",
            statement=f"{method} acceptance at t = 25, 2x1 and 3x1",
            paper="comparable",
            here=f"{small.mean[-1]:.3g} and {with_error(large.mean[-1], large.stderr[-1])}",
            threshold="within a factor of 2",
            verdict=verdict(0.5 < small.mean[-1] / large.mean[-1] < 2, cause),
        )


STATEMENTS: dict[str, Callable[[Data], Iterator[Statement]]] = {
    "counts": _counts,
    "overview": _overview,
    "dps": _dps,
    "dps-vs-psv": _dps_against_psv,
    "dephasing": _dephasing,
}
