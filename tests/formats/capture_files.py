"""One set of ADC codes, and a function for each way of saving it. A new format adds a row to SAVERS."""

import json
import tarfile
import zipfile

import h5py
import nptdms
import numpy as np
import scipy.io
import soundfile
import xlsxwriter
from formats import instrument_files

from rmpi_pipeline.formats.capture import open_capture

CODES = np.random.default_rng(0).integers(-30000, 30000, (60, 4)).astype(np.int16)
VALUES = CODES / 32768
RATE = 50_000


def read_all(source, **options):
    capture = open_capture(source, **options)
    return capture.read(0, capture.rows)


def with_gap(values, start, rows):
    return np.insert(values, [start] * rows, np.nan, axis=0)


def save_sigmf(path, data=None, captures=(), **fields):
    """`fields` are core globals, or other globals spelt with __ for the colon."""
    named = {"datatype": "ri16_le", "version": "1.2.0", "num_channels": 4, "sample_rate": RATE, **fields}
    named = {key.replace("__", ":") if "__" in key else f"core:{key}": value for key, value in named.items()}
    captures = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": named, "captures": captures, "annotations": []}))
    path.with_suffix(".sigmf-data").write_bytes(CODES.tobytes() if data is None else data)
    return path.with_suffix(".sigmf-meta")


def save_archive(path, mode="w", names=("a",)):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) if mode == "zip" else tarfile.open(path, mode) as archive:
        for index, name in enumerate(names):
            meta = save_sigmf(path.with_name("packed"), CODES[index:].tobytes())
            for file in (meta, meta.with_suffix(".sigmf-data")):
                (archive.write if mode == "zip" else archive.add)(file, f"{name}/{name}{file.suffix}")


def save_hdf5(path, **layout):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/adc", data=VALUES, **layout).attrs["sample_rate"] = RATE
        file["note"] = "text"


def save_matlab_73(path, values=VALUES):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["adc"], file["fs"] = values.T, [[float(RATE)]]
        file.create_dataset("title", data=np.uint16([[97], [98]])).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_table(path, encoding="utf-8"):
    rows = (",".join(map(str, (index / RATE, *row))) for index, row in enumerate(VALUES))
    path.write_text("Model,DSO\n\nTime,CH1,CH2,CH3,CH4\ns,V,V,V,V\n" + "\n".join(rows), encoding)


def save_netcdf(path):
    with scipy.io.netcdf_file(path, "w") as file:
        file.createDimension("time", 60), file.createDimension("channel", 4)
        adc = file.createVariable("adc", "i2", ("channel", "time"))
        adc[:], adc.scale_factor, file.sample_rate = CODES.T, 2.0**-15, RATE


def save_tdms(path):
    with nptdms.TdmsWriter(str(path)) as writer:
        timing = {"wf_increment": 1 / RATE}
        writer.write_segment([nptdms.ChannelObject("run", name, VALUES[:, k], timing) for k, name in enumerate("wxyz")])


def save_workbook(path):
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(VALUES):
            sheet.write_row(index, 0, row)


def save_octave(path):
    header = "Created by Octave\nname: adc\ntype: matrix\nrows: 60\ncolumns: 4"
    np.savetxt(path, VALUES, header=header)


def save_keysight(path):
    path.write_bytes(instrument_files.keysight(list(zip("1234", VALUES.T, strict=True)), RATE))


def save_isf(path):
    path.write_bytes(b"".join(instrument_files.isf(codes.astype(">i2"), 2**-15, 0, 0, RATE) for codes in CODES.T))


# name: (function of the path, options to read it, whether it states the rate)
SAVERS = {
    "a.npy": (lambda path: np.save(path, VALUES), {}, False),
    "big-endian.npy": (lambda path: np.save(path, VALUES.astype(">f4")), {}, False),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(VALUES)), {}, False),
    "transposed.npy": (lambda path: np.save(path, VALUES.T.copy()), {}, False),
    "transposed-fortran.npy": (lambda path: np.save(path, VALUES.T), {}, False),
    "flat.npy": (lambda path: np.save(path, VALUES.ravel()), {}, False),
    "a.npz": (lambda path: np.savez(path, adc=VALUES, fs=RATE, t=np.arange(60), note="text"), {}, True),
    "packed.npz": (lambda path: np.savez_compressed(path, adc=VALUES.T, dt=1 / RATE), {}, True),
    "vectors.npz": (lambda path: np.savez(path, *VALUES.T), {"variable": "arr_0,arr_1,arr_2,arr_3"}, False),
    "a.bin": (
        lambda path: path.write_bytes(b"head" + CODES.tobytes()),
        {"datatype": "ri16_le", "header_bytes": 4},
        False,
    ),
    "a.sigmf-meta": (save_sigmf, {}, True),
    "b.sigmf-data": (save_sigmf, {}, True),
    "a.sigmf": (save_archive, {}, True),
    "a.sigmf.gz": (lambda path: save_archive(path, "w:gz"), {}, True),
    "a.sigmf.zip": (lambda path: save_archive(path, "zip"), {}, True),
    "a.wav": (lambda path: soundfile.write(path, CODES, RATE), {}, True),
    "FLOAT.WAV": (lambda path: soundfile.write(path, VALUES, RATE, "FLOAT"), {}, True),
    "rifx.wav": (lambda path: soundfile.write(path, CODES, RATE, "PCM_24", "BIG"), {}, True),
    "renamed.dat": (lambda path: soundfile.write(path, CODES, RATE, format="RF64"), {}, True),
    "a.flac": (lambda path: soundfile.write(path, CODES, RATE), {}, True),
    "a.mat": (lambda path: scipy.io.savemat(path, {"adc": VALUES, "Fs": RATE, "note": "text"}), {}, True),
    "v4.mat": (lambda path: scipy.io.savemat(path, {"adc": VALUES.T}, format="4"), {}, False),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"scope": {"Data": VALUES, "XInc": 1 / RATE}}), {}, True),
    "packed.mat": (
        lambda path: scipy.io.savemat(path, {"s": {"fs": np.uint16(RATE)}, "adc": VALUES}, do_compression=True),
        {},
        True,
    ),
    "v73.mat": (save_matlab_73, {}, True),
    "a.h5": (save_hdf5, {}, True),
    "packed.hdf5": (lambda path: save_hdf5(path, chunks=(16, 4), compression="gzip"), {}, True),
    "a.nc": (save_netcdf, {}, True),
    "octave.mat": (save_octave, {}, False),
    "ascii.mat": (lambda path: np.savetxt(path, VALUES), {}, False),
    "scope.bin": (save_keysight, {}, True),
    "a.isf": (save_isf, {}, True),
    "a.tdms": (save_tdms, {}, True),
    "a.xlsx": (save_workbook, {}, False),
    "a.csv": (save_table, {}, True),
    "utf16.dat": (lambda path: save_table(path, "utf-16"), {}, True),
}
