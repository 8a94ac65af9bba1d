"""`--onto`, and arrays with more than two spatial axes."""

import numpy as np
import pytest
import xarray
from pipeline_support import contents, is_one_line_error, snr_db
from seismic_support import hyperbolas, plane_waves, read_segy, write_segy

from rmpi_pipeline import InputError, RmpiWarning, interpolate, open_store, plot
from rmpi_pipeline.seismic.methods.plane_waves import PlaneWaves
from rmpi_pipeline.seismic.onto import plan


def linear(*arguments, **options):
    return interpolate(*arguments, method="linear", workers=1, **options)


def write_stations(path, data, sources, receivers, fields=None):
    """Points are x + iy, and are written in centimetres."""
    sources, receivers = np.broadcast_arrays(sources, receivers)
    parts = [np.rint(100 * part) for point in (sources, receivers) for part in (point.real, point.imag)]
    coordinates = dict(zip((73, 77, 81, 85), parts, strict=True))
    return write_segy(path, data, {37: np.rint(abs(receivers - sources)), 71: -100, **coordinates, **(fields or {})})


def read_stations(path):
    sx, sy, gx, gy, scalar = read_segy(path, 73, 77, 81, 85, 71)[1:]
    return (sx + 1j * sy) / -scalar, (gx + 1j * gy) / -scalar


def test_the_transform_has_its_adjoint_and_makes_plane_waves():
    rng = np.random.default_rng(0)
    positions = np.c_[rng.uniform(0, 5, (30, 3)), rng.integers(0, 4, 30)]
    waves = PlaneWaves(positions)
    sampler = waves.sampler(np.ones(30, bool))
    spectra, values = (rng.standard_normal((2, rows, 6), np.float32).view(np.complex64) for rows in sampler.shape[::-1])
    there, back = waves.forward(sampler, spectra.copy()), waves.adjoint(sampler.T, values)
    assert np.vdot(values, there) == pytest.approx(np.vdot(back, spectra), rel=1e-4)
    single = np.zeros((1, *waves.shape, 1), np.complex64)
    single[0, 1, 0, -1, 2] = 1
    ratio = waves.forward(sampler, single.reshape(1, -1, 1)).ravel() / np.exp(
        2j * np.pi * positions @ np.divide([1, 0, -1, 2], waves.shape)
    )
    assert abs(ratio / ratio.mean() - 1).max() < 0.02


def test_traces_are_held_back_where_a_copy_of_the_gaps_would_hide_most_of_them(tmp_path):
    x, y = np.mgrid[:8, :4].reshape(2, -1)
    fold = np.where((x >= 5) & (y < 3), 3, (x >= 3) | (y == 0))  # the copy falls where the fold is highest
    midpoints = np.repeat(10.0 * (x + 1j * y), fold)
    path = write_stations(tmp_path / "a.sgy", np.tile(plane_waves((1,), 32), (len(midpoints), 1)), midpoints, midpoints)
    assert interpolate(path, onto="mx=10,my=10", workers=1).estimated_snr_db > 10


def test_uneven_and_repeated_offsets_in_any_order_with_a_spike_reach_zero_offset(tmp_path):
    offsets = np.resize(np.rint(np.random.default_rng(0).uniform(100, 700, 30)), 33)
    data = hyperbolas(offsets)
    data[7, 50] = 1e4
    result = interpolate(write_segy(tmp_path / "a.sgy", data, {37: offsets}), onto="offset=0:700:25", workers=1)
    true = snr_db(hyperbolas(25 * np.arange(29)), result.signal)
    assert true > 20 and result.suspects == {7: "burst"} and 10 < result.estimated_snr_db < true + 4


def dipping(at):
    phase = (0.5 * (np.arange(32) - 16 - (at @ [0.5, -0.4, 0.3, 0.6])[..., None])) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def test_four_axes_at_exact_positions_beat_their_neighbours(tmp_path):
    at = np.random.default_rng(0).uniform(-0.5, 3.5, (150, 4))
    midpoints, vectors = 25 * at[:, :2] @ (1, 1j), 50 * at[:, 2:] @ (1, 1j)
    path = write_stations(tmp_path / "a.sgy", dipping(at), midpoints - vectors / 2, midpoints + vectors / 2)
    grid, truth = {"mx": 25, "my": 25, "hx": 50, "hy": (0, 150, 50)}, dipping(np.moveaxis(np.indices((4,) * 4), 0, -1))
    assert (
        snr_db(truth, interpolate(path, onto=grid, workers=1).signal)
        > snr_db(truth, linear(path, onto=grid).signal) + 3
    )


def test_an_array_with_four_spatial_axes_needs_the_flag(tmp_path):
    truth, live = (
        dipping(np.moveaxis(np.indices((4, 4, 3, 3)), 0, -1)),
        np.random.default_rng(0).random((4, 4, 3, 3)) < 0.5,
    )
    with pytest.raises(InputError, match="--axes 4 or 3"):
        interpolate(truth)
    interpolate(truth * live[..., None], tmp_path / "a.zarr", axes=4, method="learned", workers=1)
    filled = open_store(tmp_path / "a.zarr").read()
    assert np.array_equal(filled[live], truth[live]) and snr_db(truth[~live], filled[~live]) > 10
    assert linear(truth, tmp_path / "a.sgy", axes=3, sample_interval_ms=4).geometry.startswith("4 gathers")
    assert np.array_equal(read_segy(tmp_path / "a.sgy")[0], truth.reshape(-1, 32)) and plot(tmp_path / "a.zarr").axes


ORIGIN, TURN = 500_000 + 6_200_000j, np.exp(1j * np.radians(30))
ROTATED = {"onto": "mx=0:50:25,my=0:25:25,hx=-100:100:200,hy=0:100:100", "origin": "500000,6200000", "rotation": 30}


@pytest.fixture
def rotated(tmp_path):
    """One trace near each node, in random order, whose samples hold the node's number."""
    rng = np.random.default_rng(0)
    nodes = np.indices((3, 2, 2, 2)).reshape(4, -1).T * [25, 25, 200, 100] - [0, 0, 100, 0]
    order = rng.permutation(24)
    at = nodes[order] + rng.uniform(-0.1, 0.1, (24, 4))
    midpoints, vectors = ORIGIN + TURN * (at[:, :2] @ (1, 1j)), TURN * (at[:, 2:] @ (1, 1j))
    data = order[:, None] + np.arange(1.0, 9)
    return write_stations(tmp_path / "a.sgy", data, midpoints - vectors / 2, midpoints + vectors / 2), nodes


def test_segy_headers_agree_with_the_rotated_grid_and_each_other(rotated, tmp_path):
    path, nodes = rotated
    linear(path, tmp_path / "b.sgy", **ROTATED)
    sources, receivers = read_stations(tmp_path / "b.sgy")
    data, east, north, offsets, inline, crossline, cdp = read_segy(tmp_path / "b.sgy", 181, 185, 37, 189, 193, 21)
    assert np.allclose(data[:, 0], 1 + np.arange(24), atol=0.3)
    assert np.allclose(((sources + receivers) / 2 - ORIGIN) / TURN, nodes[:, :2] @ (1, 1j), rtol=0, atol=0.02)
    assert np.allclose((receivers - sources) / TURN, nodes[:, 2:] @ (1, 1j), rtol=0, atol=0.03)
    assert np.allclose((east + 1j * north) / 100, (sources + receivers) / 2, rtol=0, atol=0.02)
    assert np.array_equal(offsets, np.rint(abs(receivers - sources))) and np.array_equal(cdp, 1 + np.arange(24) // 4)
    assert np.array_equal(np.c_[crossline, inline], 1 + nodes[:, :2] / 25)


def test_the_store_has_coordinates_and_distances_and_is_plotted(rotated, tmp_path):
    linear(rotated[0], tmp_path / "b.zarr", **ROTATED)
    opened = xarray.open_zarr(tmp_path / "b.zarr")
    assert opened.signal.dims == ("mx", "my", "hx", "hy", "time") and opened.distance.max() < 0.01
    assert opened.signal.sel(mx=25, my=0, hx=100, hy=0)[0] == pytest.approx(11, abs=0.3)
    panels = {axes.get_label(): axes for axes in plot(tmp_path / "b.zarr").axes}
    assert np.allclose(*(panels[name].images[0].get_array() for name in ("before", "after")), atol=0.3)
    assert len(panels["positions"].lines[1].get_xdata()) == 24


@pytest.mark.parametrize("suffix", [".sgy", ".zarr"])
def test_tiles_resume_identically_on_other_workers(rotated, tmp_path, monkeypatch, suffix):
    monkeypatch.setitem(plan.CORE_NODES, 4, 8)
    monkeypatch.setattr("rmpi_pipeline.seismic.job.COMMIT_SAMPLES", 1)
    whole, parts = (tmp_path / name / f"b{suffix}" for name in ("whole", "parts"))

    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    linear(rotated[0], whole, **ROTATED)
    with pytest.raises(KeyboardInterrupt):
        linear(rotated[0], parts, progress=stop, **ROTATED)
    interpolate(rotated[0], parts, method="linear", workers=2, resume=True, **ROTATED)
    assert contents(whole) == contents(parts) if whole.is_dir() else whole.read_bytes() == parts.read_bytes()


def test_each_shot_keeps_its_source_and_azimuth_wraps_round(tmp_path):
    shot, station = np.divmod(np.arange(24), 12)
    vectors = 200 * np.exp(1j * np.radians(90 - 15 - 30 * station))
    data = np.cos(np.radians(15 + 30 * station))[:, None] + np.arange(8)
    path = write_stations(tmp_path / "a.sgy", data, 1000j * shot, 1000j * shot + vectors, {9: 1 + shot, 13: station})
    linear(path, tmp_path / "b.sgy", onto="azimuth=0:270:90")
    (sources, receivers), (found, records) = read_stations(tmp_path / "b.sgy"), read_segy(tmp_path / "b.sgy", 9)
    assert np.allclose(found[:, 0], [1, 0, -1, 0] * 2, atol=0.04) and records.tolist() == [1] * 4 + [2] * 4
    assert np.allclose(sources, [0] * 4 + [1000j] * 4) and np.allclose(
        receivers - sources, [200j, 200, -200j, -200] * 2, atol=0.05
    )


def test_rolling_spreads_get_their_own_ranges_and_far_nodes_stay_empty(tmp_path):
    shot, station = np.divmod(np.arange(18), 6)
    path = write_stations(tmp_path / "a.sgy", plane_waves((18,), 8), 300.0 * shot, 300 * shot + 26 * station, {9: shot})
    assert linear(path, tmp_path / "b.zarr", onto="gx=25").traces == 18 and plot(tmp_path / "b.zarr").axes
    with pytest.warns(RmpiWarning, match="9 nodes have no live trace within 2"):
        assert not linear(path, onto="offset=0:250:25", reach=2).signal[:, 8:].any()


EVEN = 100 + 10 * np.arange(20)
UNEVEN = {
    "moved": (EVEN + 3 * (EVEN == 150), {"grid": "offset"}),
    "hole": (np.r_[-EVEN[9::-1], EVEN[:10]], {"grid": "channel"}),
    "crooked": (EVEN + np.arange(20) ** 2 // 3, {}),
}


@pytest.mark.parametrize("case", UNEVEN)
def test_uneven_positions_are_warned_of_with_flags_that_work(tmp_path, case):
    path = write_segy(tmp_path / "a.sgy", plane_waves((20,), 8), {13: range(20), 37: UNEVEN[case][0]})
    with pytest.warns(RmpiWarning, match="--onto") as caught:
        linear(path, **UNEVEN[case][1])
    assert 18 <= linear(path, onto=str(caught[0].message).split("--onto ")[1]).traces <= 40


@pytest.mark.parametrize(
    ("onto", "cause"),
    [
        ("offset=0.01", "larger steps"),
        ("offset=9000:9100:10", "almost no node"),
        ("depth=5", "not a header key"),
        ("mx=25", "zero in all"),
        ("offset=5:1:1", "no usable range"),
        ("offset=10,offset=5", "each once"),
    ],
)
def test_a_grid_that_cannot_be_meant_is_refused(rmpi, tmp_path, onto, cause):
    path = write_segy(tmp_path / "a.sgy", plane_waves((20,), 8), {37: EVEN})
    assert is_one_line_error(rmpi("interpolate", path, "--onto", onto, "-o", tmp_path / "b.sgy"), 2, cause)


def test_the_land_survey_is_skidded_and_has_an_obstacle(rmpi, tmp_path):
    done = rmpi("simulate", "land", "-o", tmp_path / "a.sgy")
    stations = np.unique(read_stations(tmp_path / "a.sgy"))
    assert "--onto mx=" in done.out and abs(stations - (150 + 150j)).min() > 90
    assert 4 < np.std((stations.real + 25) % 50) < 12
    with pytest.warns(RmpiWarning, match="--onto mx=25,my=25,hx=200,hy=200"):
        linear(tmp_path / "a.sgy", grid="none", gather="ffid")
