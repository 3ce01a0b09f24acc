"""A file of hardware/ at its full shots, from `submit` through the stand-in for IBM to `collect`.

    python benchmarks/whole_runs.py first-oscillation|ladder FOLDER [SEED]

The stand-in decodes each job, and answers with shots drawn from the fast engine, in the shapes that
the job asks for. The same engine's own result is the prediction. Its trajectories, if it needs any,
are few: their scatter is in the shots and in the prediction alike.
"""

import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from timing import example, print_table

from qiskit_d3 import Result, compare, hardware
from qiskit_d3.hardware.backends.ibm.rehearsal import DrawnShots
from qiskit_d3.methods.setting import READOUT
from qiskit_d3.runs.distributions import on_fast_engine

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from fake_service import Cloud, Service

TRAJECTORIES = 48


def send_and_answer(name: str, cloud: Cloud, out: Path, seed: int) -> Result:
    """Returns the prediction."""
    plans, start = [], time.monotonic()
    sent = hardware.submit(
        example(name),
        cloud.name,
        out=out,
        service=Service(cloud),
        confirm=lambda plan: not plans.append(plan),
    )
    print(f"submit: {time.monotonic() - start:.0f} s; {(plan := plans[0])!r}")
    rows = [
        [str(job.number), f"{plan.megabytes(job):.1f}", f"{cloud.megabytes(state.job_id):.1f}"]
        for job, state in zip(plan.jobs, sent.jobs, strict=True)
    ]
    print_table(["job", "MB planned", "MB sent"], rows)
    source = DrawnShots(*on_fast_engine(plan.setup, TRAJECTORIES), lambda share: None)
    print(f"chances: {time.monotonic() - start:.0f} s")
    rng = np.random.default_rng(seed)
    for job, state in zip(plan.jobs, sent.jobs, strict=True):
        drawn = (
            source.repeats(job, pub, len(own), rng) for (_, pub), own in job.circuits().items()
        )
        shots = [{READOUT: np.vstack([part[READOUT] for part in own])} for own in drawn]
        cloud.finish_with(state.job_id, shots)
    times = [plan.experiment.dt * point for point in plan.experiment.points]
    series = source.distributions.prediction.series
    return Result(experiment=plan.experiment.stored(), versions={}, time=times, series=series)


def collect(url: str, out: str) -> None:
    """In a process of its own, so that the memory is that of collecting alone."""
    start = time.monotonic()
    hardware.collect(out, service=Service(SimpleNamespace(url=url)))
    # getrusage would give the peak of the parent process.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e6
    print(f"collect: {time.monotonic() - start:.0f} s, {peak:.2f} GB")


def main(name: str, folder: Path, seed: int = 0) -> None:
    cloud = Cloud(example(name).noise.removeprefix("device:"))
    prediction = send_and_answer(name, cloud, folder / name, seed)
    prediction.save(folder / f"{name}-prediction.json")
    subprocess.run([sys.executable, __file__, "collect", cloud.url, folder / name], check=True)
    for curves in prediction.series.values():
        for series in curves.values():  # its own sampling is in the shots too, and cancels
            series.stderr = [0.0] * len(series.stderr)
    curves = compare(Result.load(folder / name), prediction).curves
    rows = [
        [c.method, c.observable, f"{c.chi2:.1f}", str(len(c.time)), f"{np.abs(c.pulls).max():.1f}"]
        for c in curves
    ]
    print_table(["method", "quantity", "χ²", "points", "largest pull"], rows)


if __name__ == "__main__":
    if sys.argv[1] == "collect":
        collect(*sys.argv[2:])
    else:
        main(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:]))
