"""Compiles the kernels in `loops` with numba, keeps their machine code on disk, and loads it without numba.

Importing numba and opening its own cache take longer than reconstructing several million samples. That
cache also misses edits to a callee in another file; this one is keyed on every source file, the system and the CPU.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
from pathlib import Path
from typing import Any

import numpy as np

LANES = 8  # floats in a vector, and so the unit of every array's layout
WIDE = 16  # floats in a wide one, which is a single register under AVX-512 and two under AVX2
SLOT = 8  # bytes of each packed argument: an address, an int64 or a double
ELEMENTS: dict[str, np.dtype] = {
    "Floats": np.dtype(np.float32),
    "Doubles": np.dtype(np.float64),
    "Ints": np.dtype(np.int32),
}
DIGEST_SIZE = 32
_ENTRY = "run_kernel"


def link(module: str, name: str) -> tuple[Any, list[str]]:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()  # where a policy forbids it, LLVM itself would abort the process
    files = [folder / f"{module}.{name}.{fingerprint()}" for folder in cache_folders()]
    entry = next(filter(None, map(read_entry, files)), None)
    if entry is None:
        entry = compile_entry(module, name)
        any(write_entry(file, entry) for file in files)
    header, code = entry.split(b"\n", 1)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function = ctypes.CFUNCTYPE(None)(engine.get_function_address(_ENTRY))
    function.argtypes = None  # type: ignore[assignment]  # unchecked, which is faster
    engine.detach()  # never freed: a worker thread may still be in this code when the interpreter exits
    return function, header.decode().split()


def compile_entry(module: str, name: str) -> bytes:
    """A line with the argument kinds, then the object code."""
    import llvmlite.binding as llvm
    import numba

    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    source = getattr(importlib.import_module(f"{__package__}.loops.{module}"), name).py_func
    kinds = [kind for argument, kind in source.__annotations__.items() if argument != "return"]
    numba_types = {kind: numba.types.CPointer(numba.from_dtype(dtype)) for kind, dtype in ELEMENTS.items()}
    numba_types |= {"int": numba.int64, "float": numba.float32}
    signature = numba.void(*(numba_types[kind] for kind in kinds))
    compiled = numba.cfunc(signature, error_model="numpy", _nrt=False, forceinline=True)(source)
    program = llvm.parse_assembly(compiled.inspect_llvm())
    # A kernel that could raise would call into numba's runtime, which is absent when the cache is loaded.
    outside = [f.name for f in program.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if outside:
        raise TypeError(f"kernel {name} is not self-contained: it calls {outside}")
    program.link_in(llvm.parse_assembly(unpacking_entry(compiled.native_name, kinds, program)))
    return " ".join(kinds).encode() + b"\n" + target_machine().emit_object(program)


def unpacking_entry(symbol: str, kinds: list[str], program: Any) -> str:
    """LLVM assembly for a function that reads packed arguments, and calls `symbol` with them."""
    from llvmlite import ir

    module, slot = ir.Module(), ir.IntType(8 * SLOT)
    module.triple, module.data_layout = program.triple, program.data_layout
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [slot.as_pointer()]), _ENTRY)
    builder, values = ir.IRBuilder(entry.append_basic_block()), []
    elements = {"Floats": ir.FloatType(), "Doubles": ir.DoubleType(), "Ints": ir.IntType(32)}
    for place, kind in enumerate(kinds):
        value = builder.load(builder.gep(entry.args[0], [slot(place)]))
        if kind == "float":
            value = builder.fptrunc(builder.bitcast(value, ir.DoubleType()), ir.FloatType())
        values.append(builder.inttoptr(value, elements[kind].as_pointer()) if kind in elements else value)
    kernel = ir.Function(module, ir.FunctionType(ir.VoidType(), [value.type for value in values]), symbol)
    builder.call(kernel, values)
    builder.ret_void()
    return str(module)


@functools.cache
def processor() -> tuple[str, str]:
    """The CPU's name and features. Numba's own variables override them, to try another CPU's code."""
    import llvmlite.binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME")
    features = ""
    if name is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every platform
            features = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


@functools.cache
def register_lanes() -> int:
    """The width of the FFT's vectors, which must each fit a register. Both widths give the same bits."""
    return {"8": LANES, "16": WIDE}.get(
        os.environ.get("RMPI_LANES", ""), WIDE if "+avx512f" in processor()[1] else LANES
    )


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The relocation models that LLVM's JIT needs on each architecture.
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@functools.cache
def fingerprint() -> str:
    import llvmlite
    import llvmlite.binding as llvm

    digest = hashlib.sha256(
        repr((llvm.get_process_triple(), processor(), register_lanes(), llvmlite.__version__)).encode()
    )
    for file in [
        Path(__file__),
        Path(__file__).with_name("cell_table.py"),
        Path(__file__).with_name("total_variation.py"),
        *sorted(Path(__file__).with_name("loops").glob("*.py")),
    ]:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:20]


def cache_folders() -> list[Path]:
    """Where numba itself would cache, in its order. With none writable, each run compiles."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "rmpi-pipeline"]
    folders = [Path(__file__).with_name("__pycache__")]
    with contextlib.suppress(RuntimeError):  # no home folder
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rmpi-pipeline")
    return folders


def read_entry(file: Path) -> bytes | None:
    try:
        content = file.read_bytes()
    except OSError:
        return None
    entry = content[DIGEST_SIZE:]
    return entry if hashlib.sha256(entry).digest() == content[:DIGEST_SIZE] else None


def write_entry(file: Path, entry: bytes) -> bool:
    """A torn write fails its digest, and is compiled again."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(hashlib.sha256(entry).digest() + entry)
    except OSError:
        return False
    return True
