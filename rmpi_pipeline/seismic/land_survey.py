"""The built-in `land` scene: a 3-D survey whose stations are not where they were planned."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy import headers, samples
from rmpi_pipeline.formats.segy.file import Layout
from rmpi_pipeline.formats.segy.reader import FILE_HEADER_BYTES, SEGY_SUFFIXES
from rmpi_pipeline.formats.segy.writer import new_file_header
from rmpi_pipeline.seismic.synthetic import SAMPLE_INTERVAL

# Metres. Receiver lines run along x, and source lines along y.
STATION_SPACING, LINE_SPACING, LONGEST_OFFSET = 50.0, 200.0, 600.0
SKID, OBSTACLE_RADIUS = 8.0, 90.0
BIN = STATION_SPACING / 2
SAMPLES, PEAK_HZ, NOISE = 192, 22.0, 0.02
APEXES = (0.24, 0.33, 0.42, 0.5, 0.58)  # seconds


def rms_velocity(seconds: float | np.ndarray) -> float | np.ndarray:
    return 2000 + 1500 * seconds


@dataclass(frozen=True)
class LandSurvey:
    """An orthogonal survey whose midpoints cover `bins` by `bins` bins from the origin. Points are x + iy."""

    bins: int = 12
    seed: int = 0

    @property
    def onto(self) -> str:
        """A grid that suits it, with about four nodes for each trace."""
        last = BIN * (self.bins - 1)
        return f"mx=0:{last:g}:{BIN:g},my=0:{last:g}:{BIN:g},hx=-500:500:200,hy=-500:500:200"

    def wavefield(self, midpoints: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(traces, samples), without noise: folded reflectors, with moveout that depends a little on azimuth."""
        random, time = np.random.default_rng(self.seed), SAMPLE_INTERVAL * np.arange(SAMPLES, dtype=np.float32)
        traces = np.zeros((len(midpoints), SAMPLES), np.float32)
        for apex in APEXES:
            strike, fast, phase = np.exp(2j * np.pi * random.random(3))
            zero_offset = apex + 0.03 * np.sin((midpoints * strike).real / 200 + np.angle(phase))
            slowness = (1 + 0.02 * np.cos(2 * np.angle(offsets * fast))) / rms_velocity(apex)
            arrivals = np.hypot(zero_offset, abs(offsets) * slowness).astype(np.float32)[:, None]
            turn = np.minimum((np.float32(np.pi * PEAK_HZ) * (time - arrivals)) ** 2, 40)
            traces += float(random.choice([-0.3, 0.3])) / arrivals * (1 - 2 * turn) * np.exp(-turn)
        return traces

    def stations(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and receivers. All are skidded a little, and none stands in a round obstacle in the middle."""
        random, width = np.random.default_rng([self.seed, 1]), BIN * self.bins
        along, across = (
            np.arange(-2 * LINE_SPACING, width + 2 * LINE_SPACING, step) for step in (STATION_SPACING, LINE_SPACING)
        )
        planned = across[:, None] + 1j * along, along + 1j * across[:, None]
        skidded = (each.ravel() + random.normal(0, SKID, (each.size, 2)) @ (1, 1j) for each in planned)
        sources, receivers = (np.round(each[abs(each - width * (0.5 + 0.5j)) > OBSTACLE_RADIUS], 2) for each in skidded)
        return sources, receivers

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> int:
        """Writes SEG-Y in shot order, and returns the count of traces."""
        if Path(path).suffix.lower() not in SEGY_SUFFIXES:
            raise InputError(f"{path}: the land survey needs trace headers; end the name in .sgy")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give 0 or more")
        (sources, receivers), count = self.stations(), 0
        noise, layout = (
            np.random.default_rng([self.seed, 2]),
            Layout(False, "big", samples.IEEE_SINGLE, SAMPLES, FILE_HEADER_BYTES),
        )
        with atomic_output(path, overwrite) as partial, partial.open("wb") as file:
            file.write(new_file_header(layout, SAMPLE_INTERVAL * 1e6))
            for shot, source in enumerate(sources, 1):
                offsets, from_centre = (
                    receivers - source,
                    (receivers + source) / 2 - BIN * (self.bins - 1) * (0.5 + 0.5j),
                )
                is_heard = (_larger_part(offsets) <= LONGEST_OFFSET) & (
                    _larger_part(from_centre) <= BIN * (self.bins + 1) / 2
                )
                channels = np.flatnonzero(is_heard)
                heard, rows = receivers[channels], np.zeros((len(channels), headers.HEADER_BYTES), np.uint8)
                fields = {
                    headers.FILE_SEQUENCE: count + 1 + np.arange(len(heard)),
                    headers.FIELD_RECORD: shot,
                    headers.CHANNEL: channels + 1,
                    headers.TRACE_CODE: headers.LIVE_CODE,
                    headers.OFFSET: abs(heard - source),
                    headers.COORDINATE_SCALAR: -100,
                    headers.SOURCE_X: 100 * source.real,
                    headers.SOURCE_Y: 100 * source.imag,
                    headers.GROUP_X: 100 * heard.real,
                    headers.GROUP_Y: 100 * heard.imag,
                    headers.SAMPLES: SAMPLES,
                    headers.INTERVAL: SAMPLE_INTERVAL * 1e6,
                }
                for key, values in fields.items():
                    key.put(rows, "big", values)
                traces = self.wavefield((heard + source) / 2, heard - source) + noise.normal(
                    0, NOISE, (len(heard), SAMPLES)
                )
                file.write(np.hstack([rows, samples.encode(traces, layout.code, "big")]).tobytes())
                count += len(heard)
        return count


def _larger_part(points: np.ndarray) -> np.ndarray:
    return np.maximum(abs(points.real), abs(points.imag))
