"""Small seismic files, written by segyio or byte by byte, and data to put in them."""

import numpy as np
import segyio


def plane_waves(shape, samples=64, slopes=(0.4, -0.7), noise=0.002):
    """Ricker wavelets that dip by `slopes` samples a trace, on a grid of `shape`."""
    position = np.indices(shape).sum(0) - sum(shape) / 2
    data = noise * np.random.default_rng(0).standard_normal((*shape, samples))
    for apex, slope in zip(np.linspace(0, samples, len(slopes) + 2)[1:], slopes, strict=False):
        phase = (0.38 * (np.arange(samples) - apex - slope * position[..., None])) ** 2
        data += (1 - 2 * phase) * np.exp(-phase)
    return data.astype(np.float32)


def write_segy(path, data, fields=None, *, code=5, endian="big", text_headers=0):
    """`fields` maps a header byte to one value, or one for each trace."""
    spec = segyio.spec()
    spec.format, spec.endian, spec.ext_headers = code, endian, text_headers
    spec.samples, spec.tracecount = 4.0 * np.arange(data.shape[1]), len(data)
    columns = {115: data.shape[1], 117: 4000, 29: 1, **(fields or {})}
    columns = {byte: np.broadcast_to(values, len(data)) for byte, values in columns.items()}
    with segyio.create(path, spec) as file:
        for number, trace in enumerate(data):
            file.header[number] = {byte: int(values[number]) for byte, values in columns.items()}
            file.trace[number] = trace.astype(file.dtype)
    return path


def read_segy(path, *header_bytes):
    with (segyio.su if path.suffix == ".su" else segyio).open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], *(file.attributes(byte)[:] for byte in header_bytes)


def records_of(path, count, start=3600):
    return np.fromfile(path, np.uint8)[start:].reshape(count, -1)


def patch(path, offset, content):
    data = bytearray(path.read_bytes())
    data[offset : offset + len(content)] = content
    path.write_bytes(data)


def shots(path, count=6, channels=24, samples=64):
    """Shot gathers with every fifth trace flagged dead. Returns the true data and which traces are dead."""
    data = plane_waves((count, channels), samples).reshape(-1, samples)
    dead = np.arange(len(data)) % 5 == 2
    shot, channel = np.divmod(np.arange(len(data)), channels)
    write_segy(path, data * ~dead[:, None], {9: 100 + shot, 13: 1 + channel, 29: 1 + dead})
    return data, dead


def hyperbolas(offsets, delays=0.0, samples=144):
    """Four reflections at 2000 m/s, sampled every 4 ms, in weak noise. `delays` shifts whole traces, in seconds."""
    data = 0.002 * np.random.default_rng(0).standard_normal((len(offsets), samples))
    for apex, size in ((48, 1), (72, -0.8), (96, 0.7), (120, 0.9)):
        arrivals = np.hypot(apex, np.asarray(offsets) / 2000 / 0.004) + delays / 0.004
        phase = (0.3 * (np.arange(samples) - arrivals[:, None])) ** 2
        data += size * (1 - 2 * phase) * np.exp(-phase)
    return data.astype(np.float32)
