"""The truncation error that mps states, beside the true error, at the last step of a quench."""

import json
from pathlib import Path

from qiskit_d3 import Experiment
from qiskit_d3.engines.mps.ideal import IdealQuench

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "long-ladder.json"
CHAIN = {"lattice": "4x0", "boundary": "open", "mass": 0.5, "observables": "occupation:2"}

#: The settings, and the bonds to try. The chains are small enough to be exact with no limit.
CASES = [
    ({"lattice": "12x1", "steps": 4}, (6, 10)),
    ({"lattice": "12x1", "steps": 10}, (6, 10, 16)),
    ({**CHAIN, "steps": 8}, (8, 12)),
    ({**CHAIN, "steps": 8, "initial": "string:0:rrr", "observables": "energy"}, (8, 12)),
    ({"lattice": "3x1", "steps": 4, "coupling": 1.5}, (8, 16)),
]


def last_value(settings, bond):
    *_, values = IdealQuench(Experiment(**settings, max_bond=bond)).values()
    (value,) = values.values()
    return value


if __name__ == "__main__":
    endless = json.loads(REFERENCE.read_text())["ideal"]
    print("| settings | max_bond | true error | stated error |\n| --- | --- | --- | --- |")
    for settings, bonds in CASES:
        long = settings["lattice"] == "12x1"
        truth = endless[settings["steps"]] if long else last_value(settings, None).mean
        for bond in bonds:
            mean, error = last_value(settings, bond)
            print(f"| {settings} | {bond} | {abs(mean - truth):.1e} | {error:.1e} |")
