"""Where recorded traces lie by each key, and where the source and receiver of a node would have stood."""

from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.headers import CDP_X, CDP_Y, GROUP_X, GROUP_Y, OFFSET, SOURCE_X, SOURCE_Y, Key
from rmpi_pipeline.seismic.geometry.survey import Survey
from rmpi_pipeline.seismic.onto.request import AZIMUTH, MIDPOINT_X, MIDPOINT_Y, OFFSET_X, OFFSET_Y, Request

# Each of these keys is a weighted sum of the source's and the receiver's position, along x (1) or y (i).
_LINEAR = {
    key: (weights, direction)
    for keys, weights in {
        (MIDPOINT_X, MIDPOINT_Y): (0.5, 0.5),
        (OFFSET_X, OFFSET_Y): (-1, 1),
        (SOURCE_X, SOURCE_Y): (1, 0),
        (GROUP_X, GROUP_Y): (0, 1),
    }.items()
    for key, direction in zip(keys, (1, 1j), strict=True)
}
OFFSET_KEYS = (OFFSET, OFFSET_X, OFFSET_Y, AZIMUTH)
_ANGULAR_UNITS = (2, 3, 4)  # in bytes 89-90


class Stations(NamedTuple):
    ends: np.ndarray  # (traces, 2): source and receiver as x + iy, in the grid's frame
    offsets: np.ndarray  # signed where the file's are


def recorded_stations(survey: Survey, request: Request, traces: np.ndarray) -> Stations:
    """A file with midpoints alone is taken to have its sources and receivers there."""
    exact, stated = survey.exact, survey.exact[OFFSET][traces]
    pairs = [(SOURCE_X, SOURCE_Y), (GROUP_X, GROUP_Y)] if has_stations(survey) else [(CDP_X, CDP_Y)] * 2
    ends = request.to_grid(np.stack([exact[x][traces] + 1j * exact[y][traces] for x, y in pairs], 1))
    distances = abs(ends[:, 1] - ends[:, 0])
    # The stated offset is rounded to a whole number, but it has the sign, and the last word if the two disagree.
    is_rounded = has_stations(survey) & ((abs(distances - abs(stated)) <= 1) | (not survey.has(OFFSET)))
    return Stations(ends, np.where(is_rounded, np.where(stated < 0, -distances, distances), stated))


def has_stations(survey: Survey) -> bool:
    return any(survey.has_exact(key) for key in (SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y))


def recorded_positions(survey: Survey, request: Request, traces: np.ndarray) -> np.ndarray:
    """(traces, axes), in each key's own unit."""
    stations, columns = recorded_stations(survey, request, traces), []
    for key in request.keys:
        if key in _LINEAR:
            weights, direction = _LINEAR[key]
            columns.append((stations.ends @ weights / direction).real)
        elif key in (CDP_X, CDP_Y):
            centres = request.to_grid(survey.exact[CDP_X][traces] + 1j * survey.exact[CDP_Y][traces])
            columns.append(centres.real if key == CDP_X else centres.imag)
        elif key == AZIMUTH:
            columns.append((90 - np.angle(stations.ends @ (-1, 1), deg=True)) % 360)
        else:
            columns.append(stations.offsets if key == OFFSET else survey.fields[key][traces].astype(float))
    return np.stack(columns, 1)


def check_keys(survey: Survey, request: Request) -> None:
    """Refuses keys for which the headers hold nothing."""
    label, has_centres = survey.traces.label, survey.has_exact(CDP_X) or survey.has_exact(CDP_Y)
    for key in request.keys:
        is_coordinate = key in _LINEAR or key in (AZIMUTH, CDP_X, CDP_Y)
        if key in (CDP_X, CDP_Y):
            is_given, where = has_centres, "181-188"
        elif is_coordinate:
            is_given, where = has_stations(survey) or (has_centres and key in (MIDPOINT_X, MIDPOINT_Y)), "73-88"
        else:
            is_given = survey.has(key) or (key == OFFSET and has_stations(survey))
            where = f"{key.byte}-{key.byte + key.size - 1}"
        if not is_given:
            raise InputError(
                f"{label}: bytes {where} are zero in all its traces, so it has no {key.name}; load the geometry into "
                "the headers, or give --onto other keys"
            )
        if is_coordinate and np.isin(survey.fields[headers.COORDINATE_UNITS], _ANGULAR_UNITS).any():
            raise InputError(f"{label}: its coordinates are angles (bytes 89-90); project them to metres first")


def node_stations(
    recorded: Stations, positions: np.ndarray, nodes: np.ndarray, nearest: np.ndarray, keys: tuple[Key, ...]
) -> Stations:
    """For `nodes` (m, axes), from traces at `positions` (n, axes), of which row `nearest` is closest to each.

    What the keys leave free follows the nearest trace and the trend of all; what they state is then made exact.
    """
    values = np.c_[recorded.ends, recorded.offsets]
    trend = np.linalg.lstsq(positions - positions.mean(0), values - values.mean(0), 1e-9)[0]
    guess = values[nearest] + (nodes - positions[nearest]) @ trend
    ends, stated = guess[:, :2], dict(zip(keys, nodes.T, strict=True))
    vectors, near = ends @ (-1, 1), Stations(recorded.ends[nearest], recorded.offsets[nearest])
    if OFFSET in keys or AZIMUTH in keys:
        headings = recorded.ends @ (-1, 1) * np.where(recorded.offsets < 0, -1, 1)
        heading = np.where(headings[nearest] == 0, headings[abs(headings).argmax()], headings[nearest])
        if AZIMUTH in keys:
            heading = np.exp(1j * np.radians(90 - stated[AZIMUTH]))
        wanted = stated.get(OFFSET, abs(near.offsets) if AZIMUTH in keys else near.offsets) * np.sign(heading)
        # A shot's source stays put, and so does a receiver gather's receiver; otherwise the midpoint does.
        is_fixed = (recorded.ends == recorded.ends[0]).all(0)
        shares = (0, 1) if is_fixed[0] else (-1, 0) if is_fixed[1] else (-0.5, 0.5)
        ends = ends + np.outer(wanted - vectors, shares)
    for direction in (1, 1j):
        given = [key for key in keys if key in _LINEAR and _LINEAR[key][1] == direction]
        if given:
            weights = np.array([_LINEAR[key][0] for key in given], float)
            missed = np.stack([stated[key] for key in given], 1) - (ends @ weights.T / direction).real
            ends = ends + direction * missed @ np.linalg.pinv(weights).T
    offsets = guess[:, 2].real
    if (recorded.ends[:, 0] != recorded.ends[:, 1]).any():
        offsets = abs(ends @ (-1, 1)) * np.where((offsets < 0) & (recorded.offsets.min() < 0), -1, 1)
    return Stations(ends, stated.get(OFFSET, offsets))
