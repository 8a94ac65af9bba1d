"""CPU time and peak memory, at two lengths, of reading each capture format and of viewing a store.

python benchmarks/files.py captures|views [FOLDER]    # needs 2 GB there
"""

import multiprocessing
import sys
import tempfile
from pathlib import Path

from scaling import run

CHANNELS, BLOCK_ROWS = 8, 12_500
SUFFIXES = (".npy", ".sigmf-meta", ".wav", ".flac", ".h5", ".mat", ".csv")


def save(path: Path, values: int) -> None:
    import h5py
    import numpy as np
    import scipy.io
    import soundfile

    from rmpi_pipeline.formats.sigmf.writer import SigmfWriter

    block = np.random.default_rng(0).integers(-2000, 2000, (BLOCK_ROWS, CHANNELS), np.int16)
    codes = np.tile(block, (values // block.size, 1))
    if path.suffix == ".npy":
        np.save(path, codes)
    elif path.suffix == ".sigmf-meta":
        with SigmfWriter(path, width=CHANNELS, datatype="ri16_le", overwrite=True) as writer:
            writer.append(codes / np.float32(32768))
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["adc"] = codes
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"adc": codes})
    elif path.suffix == ".csv":
        lines = [",".join(f"{value:.4e}" for value in row) for row in block / 32768]
        with path.open("w") as file:
            file.writelines(f"{row * 2e-8:.9e},{lines[row % BLOCK_ROWS]}\n" for row in range(len(codes)))
    else:
        soundfile.write(path, codes, 48000)


def cell(*words: object) -> str:
    _, cpu, memory = run(*words)
    return f"{cpu:.1f} s, {memory:.0f} MB"


def captures(folder: Path) -> None:
    print("| Format | 10^7 values | 10^8 values |\n|---|---|---|")
    for suffix in SUFFIXES:
        cells, path = [], folder / f"capture{suffix}"
        for values in (10**7, 10**8):
            # In another process, since a child's peak memory starts from its parent's.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(save, (path, values))
            cells.append(cell("info", path, "--verify"))
        for file in folder.iterdir():
            file.unlink()
        print(f"| `{suffix}` | {' | '.join(cells)} |", flush=True)


def views(folder: Path) -> None:
    capture, store = folder / "capture.sigmf-meta", folder / "out.zarr"
    commands = {
        "plot": ("plot", store, "-o", folder / "out.png", "--overwrite"),
        "export": ("export", store, "-o", folder / "out.npy", "--overwrite"),
        "info --verify": ("info", store, "--verify"),
    }
    cells: dict[str, list[str]] = {name: [] for name in commands}
    for samples in (10**7, 10**8):
        run("simulate", "pulses", "--device", "caltech", "--samples", samples, "-o", capture, "--overwrite")
        run("reconstruct", capture, "-o", store, "--overwrite", "--workers", 1)
        for name, words in commands.items():
            cells[name].append(cell(*words))
    print("| Command | 10^7 samples | 10^8 samples |\n|---|---|---|")
    for name, row in cells.items():
        print(f"| `rmpi {name}` | {' | '.join(row)} |")


if __name__ == "__main__":
    tables = {"captures": captures, "views": views}
    if len(sys.argv) < 2 or sys.argv[1] not in tables:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory(dir=sys.argv[2] if len(sys.argv) > 2 else None) as scratch:
        tables[sys.argv[1]](Path(scratch))
