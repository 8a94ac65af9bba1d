"""Delay and load of a live 48 kHz stream, for several settings of --latency.

python benchmarks/live.py

Measurements arrive in real time, 20 ms at once. A sample's delay runs from the moment that it was measured until its
window is solved and flushed to disk, where a separate reader finds it.
"""

import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline import load_device, make_scene, measure, open_store, reconstruct
from rmpi_pipeline.store.reader import is_store

RATE, SECONDS, BLOCK_SECONDS = 48000, 10, 0.02
DEVICE = load_device("audio-4x")


def live_run(rows: np.ndarray, latency: float, store: Path) -> tuple[np.ndarray, float, np.ndarray]:
    """The delay of each window's first sample, the CPU seconds that the run took, and the signal."""
    began, delays, watching = time.monotonic(), [], []

    def arrivals() -> Iterator[np.ndarray]:
        for number, block in enumerate(np.split(rows, round(SECONDS / BLOCK_SECONDS)), 1):
            time.sleep(max(0.0, began + number * BLOCK_SECONDS - time.monotonic()))
            yield block

    def watch() -> None:
        seen = 0
        while seen < RATE * SECONDS and not is_over.wait(0.005):
            if is_store(store) and (committed := open_store(store).committed) > seen:
                delays.append(time.monotonic() - began - seen / RATE)
                seen = committed
        watching.append(time.thread_time())

    is_over, cpu = threading.Event(), time.process_time()
    (watcher := threading.Thread(target=watch)).start()
    try:
        summary = reconstruct(arrivals(), store, device=DEVICE, latency=latency, workers=1)
    finally:
        is_over.set()
        watcher.join()
    return np.array(delays), time.process_time() - cpu - watching[0], summary.signal


def main(folder: Path) -> None:
    truth = make_scene("tones", RATE).between(0, RATE * SECONDS)
    rows = measure(truth, DEVICE, snr_db=60).astype(np.float32)
    print("| `--latency` | Median delay | Worst delay | Real-time factor (CPU) | SNR |\n|---|---|---|---|---|")
    for latency in (0.1, 0.25, 0.5, 1.0):
        reconstruct(rows[:3000], device=DEVICE, latency=latency)  # fills the cache of compiled kernels
        delays, cpu, signal = live_run(rows, latency, folder / f"{latency}.zarr")
        snr = 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - signal))
        figures = f"{np.median(delays):.2f} s | {delays.max():.2f} s | {cpu / SECONDS:.2f} | {snr:.1f} dB"
        print(f"| {latency:g} s | {figures} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
