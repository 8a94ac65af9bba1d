"""Peak memory of `rmpi interpolate` on a SEG-Y volume, at two sizes.

python benchmarks/seismic_memory.py [FOLDER]    # needs 9 GB there

Only one patch, two tiles wide, has lost half its traces, so that the run takes minutes and not hours.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scaling import run

from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy import samples as segy_samples
from rmpi_pipeline.formats.segy.file import Layout
from rmpi_pipeline.formats.segy.reader import FILE_HEADER_BYTES
from rmpi_pipeline.formats.segy.writer import new_file_header
from rmpi_pipeline.seismic.synthetic import synthetic_gather

TRACES, SAMPLES = 1000, 1000


def write_volume(path: Path, lines: int) -> None:
    layout, random = Layout(False, "big", segy_samples.IBM, SAMPLES, FILE_HEADER_BYTES), np.random.default_rng(0)
    line = np.resize(synthetic_gather(traces=250, samples=SAMPLES), (TRACES, SAMPLES))
    records = np.hstack(
        [np.zeros((TRACES, headers.HEADER_BYTES), np.uint8), segy_samples.encode(line, layout.code, "big")]
    )
    headers.CROSSLINE.put(records, "big", np.arange(1, TRACES + 1))
    with path.open("wb") as file:
        file.write(new_file_header(layout, 4000))
        for number in range(lines):
            is_dead = (abs(np.arange(TRACES) - 63.5) < 16) & (34 <= number < 48) & (random.random(TRACES) < 0.5)
            headers.INLINE.put(records, "big", number + 1)
            headers.TRACE_CODE.put(records, "big", np.where(is_dead, headers.DEAD_CODE, headers.LIVE_CODE))
            file.write(records.data)


def main(folder: Path) -> None:
    source, output = folder / "volume.sgy", folder / "filled.sgy"
    print("| File | Traces | Workers | Peak memory |\n|---|---|---|---|")
    for lines in (100, 1000):
        write_volume(source, lines)
        memory = run("interpolate", source, "-o", output, "--workers", 2)[2]
        print(
            f"| {source.stat().st_size / 1e9:.1f} GB | {lines * TRACES:,} | 2 | {memory:.0f} MB |",
            flush=True,
        )
        output.unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        main(Path(scratch))
