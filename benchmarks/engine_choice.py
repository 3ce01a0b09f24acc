"""The wall time of ``--engine auto`` beside that of every other engine, on typical runs.

An engine is stopped once it has taken longer than auto did, as it can then not be the best.
"""

import json

from timing import command, print_table

from qiskit_d3.engines.choosing import SECONDS

GATES, CHAIN = "--noise depolarizing:0.001", "--boundary open --mass 0.5"
RUNS = [
    "--steps 16",
    "--noise dephasing:0.2 --steps 40",
    "--lattice 3x1 --noise dephasing:0.2 --steps 8 --methods noisy,psv",
    f"{GATES} --steps 16 --shots 200",
    f"{GATES} --methods noisy,psv --shots 10000",
    f"{GATES} --methods psv+zne --shots 300",
    f"{GATES} --lattice 1x1 --steps 16",
    f"{GATES} --group D4 --steps 8",
    "--noise device:boston --steps 3 --shots 100",
    f"{GATES} --lattice 3x1 --methods noisy,psv --shots 50",
    f"{GATES} --lattice 3x0 {CHAIN} --shots 50",
    f"{GATES} --lattice 4x1 --methods noisy,psv --shots 50",
    "--lattice 2x2 --methods ideal",
    "--lattice 8x1 --methods ideal",
]


def row(flags: str) -> list[str]:
    def on(engine: str, limit: float = 3600):
        return command(f"run {flags} --seed 1 --json --engine {engine}", limit=limit)

    auto = min(on("auto"), on("auto"), key=lambda done: done.seconds)  # the first fills the caches
    chosen = json.loads(auto.output)["experiment"]["engine"]
    others = {name: on(name, auto.seconds) for name in SECONDS if name != chosen}
    times = {chosen: auto.seconds} | {n: d.seconds for n, d in others.items() if d.status == 0}
    best = min(times, key=times.__getitem__)
    return [
        f"`{flags}`",
        chosen,
        f"{auto.seconds:.1f} s",
        best,
        f"{auto.seconds / times[best]:.1f}",
    ]


if __name__ == "__main__":
    print_table(["run", "auto takes", "time", "the quickest", "ratio"], map(row, RUNS))
