"""Time and peak memory of `rmpi reconstruct` against capture length and workers, and a sizing table from them.

python benchmarks/scaling.py [FOLDER]    # needs 1 GB there
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rmpi_pipeline.executor import usable_cores

RMPI = Path(sys.executable).with_name("rmpi")
STREAMS = {"2.4 MS/s (RTL-SDR)": 2.4e6, "61.44 MS/s (LTE front end)": 61.44e6, "5 GS/s (Caltech RMPI)": 5e9}


def run(*words: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak resident MB of one command."""
    began = time.perf_counter()
    process = subprocess.Popen([RMPI, *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"rmpi {words[0]} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folder: Path) -> None:
    capture, store = folder / "capture.sigmf-meta", folder / "out.zarr"
    rates = {}
    print("| Samples | Workers | Wall time | CPU time | Rate | Peak memory |\n|---|---|---|---|---|---|")
    for power in (6, 7, 8):
        run("simulate", "pulses", "--device", "caltech", "--samples", 10**power, "-o", capture, "--overwrite")
        for workers in sorted({1, usable_cores()}):
            wall, cpu, memory = run("reconstruct", capture, "-o", store, "--overwrite", "--workers", workers)
            rates[workers] = 10**power / cpu
            if power > 6:  # the first run only fills the cache of compiled kernels
                figures = f"{wall:.1f} s | {cpu:.1f} s | {10**power / wall / 1e6:.1f} MS/s | {memory:.0f} MB"
                print(f"| 10^{power} | {workers} | {figures} |", flush=True)

    print("\n| Stream | Core-seconds for a second of signal | Cores to keep up | Signal written |\n|---|---|---|---|")
    for name, rate in STREAMS.items():
        load = rate / rates[1]
        print(f"| {name} | {load:.3g} | {math.ceil(load)} | {4 * rate / 1e6:,.0f} MB/s |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        main(Path(scratch))
