"""Time and peak memory of ``qiskit-d3 paper``, summed over all its processes."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

if __name__ == "__main__":
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qiskit_d3", "paper", "--out", folder]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
    print(f"{time.perf_counter() - start:.0f} s, peak {peak / 1e9:.2f} GB")
    sys.exit(process.returncode)
