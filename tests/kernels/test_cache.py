"""The machine code on disk: reused without numba, never trusted when damaged, and right for other processors."""

import os
import subprocess
import sys

from rmpi_pipeline.kernels import compiled, machine_code

TRANSFORM = """
import sys
import numpy as np
from rmpi_pipeline.kernels.hadamard import walsh_hadamard
assert (walsh_hadamard(np.eye(128, dtype=np.float32)) == walsh_hadamard(np.eye(128))).all()
print("compiled" if "numba" in sys.modules else "loaded")
"""
FRAME = """
import numpy as np
from rmpi_pipeline.kernels.compiled import Kernel
Kernel.is_available = True  # so that only the kernel that is called is compiled
from rmpi_pipeline.kernels.gabor import GaborTransform
x = np.random.default_rng(0).standard_normal((2, 1024))
fast, plain = (GaborTransform(512, 256, 2, np.dtype(kind)).analyse(x.astype(kind)) for kind in "fd")
print(abs(fast - plain).max())
"""
SHRINK = """
import hashlib
import numpy as np
from rmpi_pipeline.kernels import cell_table, compiled
from rmpi_pipeline.kernels.gabor import GaborTransform
compiled.Kernel.is_available = True
for atom, planes in (128, 1), (256, 1), (512, 1), (1024, 1), (4096, 2):
    frame, length = GaborTransform(atom, atom // 2, planes, np.dtype("f4")), 3 * atom
    x, out = np.random.default_rng(0).standard_normal((planes, length), "f4"), np.zeros((planes, length), "f4")
    table, weights = np.tile([0.0, 1], (cell_table.ROWS, 1)), np.float32([0.3, 0.15, 0.05, 0.3, 0.2])
    shrink = frame.bind_shrink(x, out, np.ones(frame.bins, "f4"), weights, table, 1, atom, atom, length, atom, atom)
    shrink(8, 0, 0.5, 0.4, 0.1)
    print(out.any(), hashlib.sha256(out).hexdigest())
"""


def python(code, **environment):
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    ).stdout


def test_a_second_run_compiles_nothing_unless_the_cache_is_damaged(tmp_path, monkeypatch):
    kernel, compilations = ("hadamard", "transform"), []
    assert compiled.Kernel(*kernel).is_available
    name = ".".join([*kernel, machine_code.fingerprint()])
    code = next(filter(None, (machine_code.read_entry(folder / name) for folder in machine_code.cache_folders())))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine_code, "compile_entry", lambda *names: compilations.append(names) or code)
    machine_code.link(*kernel)
    assert python(TRANSFORM) == "loaded\n"
    (entry,) = tmp_path.glob("*/*")
    entry.write_bytes(entry.read_bytes()[:-100])
    machine_code.link(*kernel)
    machine_code.link(*kernel)
    assert compilations == [kernel, kernel]


def test_a_processor_without_wide_vectors_and_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert float(python(FRAME, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=tmp_path / "file")) < 1e-5


def test_eight_and_sixteen_lanes_give_the_same_bits():
    """Where the processor has no 16-lane registers, LLVM splits the vectors."""
    narrow, wide = (python(SHRINK, RMPI_LANES=lanes) for lanes in (8, 16))
    assert narrow == wide and narrow.count("True") == 5
