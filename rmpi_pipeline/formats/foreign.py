"""Formats that we know and cannot read. Each is named, with the way to get its samples out."""

from pathlib import Path
from typing import NamedTuple

from rmpi_pipeline.errors import InputError

_UNPACK = "unpack it, and give the capture inside"
_FROM_PYTHON = "load it in Python, and save the samples with numpy.save"
_NO_SAMPLES = "it holds no samples, so save the waveform itself, as CSV or binary"
_SEISMIC = "convert it with ObsPy, to .npy for a capture or to SEG-Y for rmpi interpolate"


class Foreign(NamedTuple):
    name: str
    remedy: str
    signatures: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()  # for a format that has no signature of its own
    position: int = 0  # of the signature

    def refusal(self, path: Path) -> InputError:
        return InputError(f"{path}: is {self.name}, which is not read as a capture; {self.remedy}")


_KNOWN = (
    Foreign("a sigrok session", "export CSV from PulseView", suffixes=(".sr",)),
    Foreign("a Saleae capture", "export its analog channels from Logic as CSV", (b"<SALEAE>",), (".sal", ".logicdata")),
    Foreign("a PicoScope file", "save it from PicoScope as MATLAB or CSV", suffixes=(".psdata",)),
    Foreign("a Tektronix session", "unpack it as a zip file, and give a .wfm file", suffixes=(".tss",)),
    Foreign("a Tektronix I/Q file", "export it from SignalVu as MATLAB or CSV", (b"<DataFile ",), (".tiq", ".r3f")),
    Foreign("a Rohde & Schwarz I/Q file", "export it as MATLAB or CSV", (b"{TYPE:",), (".iq.tar",)),
    Foreign("a Vivado ILA file", "export it with write_hw_ila_data -csv_file", suffixes=(".ila",)),
    Foreign("a value change dump", "export it as CSV", (b"$date", b"$version", b"$timescale"), (".vcd",)),
    Foreign("an LTspice raw file", "export it as text, at even steps", ("Title: *".encode("utf-16-le"),)),
    Foreign("a Yokogawa waveform", "convert it to CSV with Xviewer", (b"%WDF",), (".wdf", ".wvf")),
    Foreign("a Dewesoft file", "export it from DewesoftX as MATLAB or CSV", suffixes=(".dxd", ".dxz", ".d7d")),
    Foreign("an ASAM MDF file", "export it with asammdf as HDF5 or CSV", (b"MDF     ", b"UnFinMF ")),
    Foreign("a TDMS index", "give the .tdms file beside it", (b"TDSh",)),
    Foreign("a MIDAS BLUE file", "convert it to SigMF", (b"BLUEIEEE", b"BLUEEEEI")),
    Foreign("an SDRangel recording", "record WAV or SigMF instead", suffixes=(".sdriq",)),
    Foreign("an Axon binary file", "export it from Clampfit as text", (b"ABF ", b"ABF2")),
    Foreign("an EDF or BDF recording", "export it from EDFbrowser as text", (b"\xffBIOSEMI",), (".edf", ".bdf")),
    Foreign("an Igor Pro file", "export the wave as delimited text or HDF5", suffixes=(".ibw", ".pxp")),
    Foreign("an Octave binary file", "save it with -v7", (b"Octave-1-",)),
    Foreign("a 64-bit netCDF file (CDF-5)", "convert it with nccopy -k nc4", (b"CDF\5",)),
    Foreign("an HDF4 file", "convert it with h4toh5", (b"\x0e\x03\x13\x01",)),
    Foreign("a Parquet file", _FROM_PYTHON, (b"PAR1",)),
    Foreign("an Arrow or Feather file", _FROM_PYTHON, (b"ARROW1", b"FEA1")),
    Foreign("a FITS file", _FROM_PYTHON, (b"SIMPLE  =",)),
    Foreign("a Python pickle", _FROM_PYTHON, (b"\x80\x04\x95", b"\x80\x05\x95"), (".pkl", ".pickle", ".pt")),
    Foreign("an SQLite database", "export the table as CSV", (b"SQLite format 3",)),
    Foreign("a packet capture", "save the packets' samples", (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n")),
    Foreign("a SEG-Y or SU file", "give it to rmpi interpolate", suffixes=(".sgy", ".segy", ".su")),
    Foreign("a SEG-2 or SEG-D file", _SEISMIC, (b"\x55\x3a\x01\x00",), (".sg2", ".seg2", ".sgd", ".segd")),
    Foreign("a miniSEED or SAC file", _SEISMIC, (b"000001D", b"MS\3"), (".mseed", ".miniseed", ".sac")),
    Foreign("a picture", _NO_SAMPLES, (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"), (".bmp",)),
    Foreign("a PDF document", _NO_SAMPLES, (b"%PDF-",)),
    Foreign("lossy sound", "its lossy coding spoils measurements, so record WAV or FLAC", (b"OggS",), (".mp3",)),
    Foreign("an MP4 or M4A file", "convert it to WAV, if its coding is lossless", (b"ftyp",), position=4),
    Foreign("an XML document", "export the waveform as CSV or MATLAB", (b"<?xml",)),
    Foreign("an Office document", "save the sheet as .xlsx or CSV", (b"\xd0\xcf\x11\xe0",)),
    Foreign("a zip archive", _UNPACK, (b"PK\3\4",)),
    Foreign("a tar archive", _UNPACK, (b"ustar",), position=257),
    Foreign("a gzip file", _UNPACK, (b"\x1f\x8b\x08",)),
    Foreign("a bzip2 file", _UNPACK, (b"1AY&SY",), position=4),
    Foreign("an xz file", _UNPACK, (b"\xfd7zXZ",)),
    Foreign("a Zstandard file", _UNPACK, (b"\x28\xb5\x2f\xfd",)),
    Foreign("a 7-Zip or RAR archive", _UNPACK, (b"7z\xbc\xaf", b"Rar!\x1a")),
)


def foreign_format(path: Path, head: bytes) -> Foreign | None:
    """`head` is the start of the file."""
    name = path.name.lower()
    matches = (
        each for each in _KNOWN if head.startswith(each.signatures, each.position) or name.endswith(each.suffixes)
    )
    return next(matches, None)
