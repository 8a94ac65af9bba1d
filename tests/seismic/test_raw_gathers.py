"""What raw gathers bring: amplitudes that leap, curved events, bad traces and statics."""

import numpy as np
import pytest
from pipeline_support import is_one_line_error, snr_db
from seismic_support import hyperbolas, plane_waves, read_segy, records_of, write_segy

from rmpi_pipeline import RmpiWarning, interpolate, open_store, plot
from rmpi_pipeline.seismic.methods.moveout import find_moveout
from rmpi_pipeline.seismic.methods.sampling import Resampler
from rmpi_pipeline.seismic.methods.slopes import SlopeField

EACH = np.arange(32)
OFFSETS = 25.0 * EACH
GATHER = hyperbolas(OFFSETS)
LIVE = EACH % 4 != 2


def fill(data, live=LIVE, method="learned", **options):
    return interpolate(data * live[:, None], method=method, workers=1, **options)


def test_resampling_returns_the_samples_and_follows_a_sine():
    noise, time = np.random.default_rng(0).standard_normal((1, 64)), np.arange(64.0)
    assert np.allclose(Resampler(noise, 4).at(np.zeros(1, int), time), noise, atol=1e-5)
    assert np.allclose(
        Resampler(np.sin(time / 2)[None], 12).at(np.zeros(1, int), time[:-1] + 0.3),
        np.sin(time[:-1] / 2 + 0.15),
        atol=0.01,
    )


def test_slopes_carry_a_hyperbola_across_a_gap():
    kept = np.flatnonzero(abs(EACH - 16) > 3)
    arrivals = SlopeField(GATHER[kept], kept, EACH, 9).follow(np.array([12]), np.array([20]))[0]
    before, after = np.hypot(72, OFFSETS[[12, 20]] / 2000 / 0.004)
    assert np.interp(before, range(GATHER.shape[1]), arrivals) == pytest.approx(after, abs=0.5)


def test_velocity_analysis_finds_the_velocity_and_moveout_is_undone():
    every = np.ones(32, bool)
    moveout = find_moveout(GATHER, every, offsets=OFFSETS, start=0, period=9, groups=None, velocity=None)
    assert np.allclose(1 / moveout.slowness[[72, 96]] / 0.004, 2000, rtol=0.03)
    again = moveout.restore(moveout.flatten(GATHER, every), every)
    assert snr_db(GATHER[:16], np.nan_to_num(again[:16])) > 25


@pytest.mark.parametrize(("velocity", "least"), [(None, 12), ("0:2000,1:2000", 15)])
def test_near_offsets_are_extrapolated(tmp_path, velocity, least):
    path = write_segy(tmp_path / "a.sgy", GATHER * (EACH > 5)[:, None], {13: EACH + 1, 37: OFFSETS})
    assert snr_db(GATHER[:6], interpolate(path, velocity=velocity, workers=1).signal[:6]) > least


def test_a_loud_near_trace_neither_weakens_the_fills_nor_leaks_before_the_first_breaks():
    raw = GATHER * (1 + 200 * np.exp(-EACH))[:, None].astype(np.float32)
    result = fill(raw, method="auto")
    gains = np.linalg.norm(result.signal, axis=1) / np.linalg.norm(raw, axis=1)
    is_early = np.arange(raw.shape[1]) < np.hypot(48, OFFSETS / 8)[:, None] - 16
    assert np.allclose(gains[4:], 1, atol=0.1)
    assert np.linalg.norm((result.signal * is_early)[~LIVE]) < 1.5 * np.linalg.norm((raw * is_early)[~LIVE])
    assert result.estimated_snr_db < snr_db(raw[~LIVE], result.signal[~LIVE]) + 4 and result.estimated_gained_snr_db > 3


def spoiled():
    data, noise = GATHER.copy(), np.random.default_rng(0).standard_normal((3, GATHER.shape[1]))
    data[5, 60] = 1e25
    data[11], data[12, 90:110], data[19], data[25] = 3 * noise[0], 9 * noise[1, :20], 1e-3 * noise[2], -data[25]
    return data, {5: "burst", 11: "burst", 12: "burst", 19: "dead", 25: "reversed"}


def test_bad_traces_cost_what_their_loss_would_and_come_out_unchanged():
    data, faults = spoiled()
    result, without = fill(data), fill(GATHER, LIVE & ~np.isin(EACH, list(faults)))
    assert result.suspects == faults and not without.suspect_traces
    assert np.array_equal(result.signal[LIVE], data[LIVE]) and np.allclose(
        result.signal[~LIVE], without.signal[~LIVE], atol=1e-3
    )


def test_repair_replaces_the_bad_traces_alone(tmp_path):
    data, faults = spoiled()
    path, is_bad = write_segy(tmp_path / "a.sgy", data, code=1), np.isin(EACH, list(faults))
    interpolate(path, tmp_path / "b.sgy", method="learned", repair=True)
    assert np.array_equal(records_of(path, 32)[~is_bad], records_of(tmp_path / "b.sgy", 32)[~is_bad])
    assert snr_db(GATHER[is_bad], read_segy(tmp_path / "b.sgy")[0][is_bad]) > 12


def test_suspects_are_listed_stored_and_marked(rmpi, tmp_path):
    data, faults = spoiled()
    np.save(tmp_path / "a.npy", data * LIVE[:, None])
    done = rmpi("interpolate", tmp_path / "a.npy", "-o", tmp_path / "b.zarr", "--method", "learned")
    store = open_store(tmp_path / "b.zarr")
    assert "burst: 5,11,12" in done.out and "after gain" in done.out and store.attributes["suspect_traces"] == 5
    assert np.flatnonzero(store.arrays["suspect"][:]).tolist() == list(faults)
    assert len(plot(store).axes[0].collections[-1].get_paths()) == 5


@pytest.mark.parametrize("suffix", [".npy", ".zarr"])
def test_suspects_survive_an_interruption(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("rmpi_pipeline.seismic.job.COMMIT_SAMPLES", 1)
    (data, faults), options = spoiled(), {"method": "linear", "repair": True, "by_line": True, "workers": 1}

    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    gathers = np.stack([data, GATHER, GATHER])
    with pytest.raises(KeyboardInterrupt):
        interpolate(gathers, tmp_path / f"a{suffix}", progress=stop, **options)
    assert interpolate(gathers, tmp_path / f"a{suffix}", resume=True, **options).suspects == faults


STATICS = np.random.default_rng(2).integers(-8, 9, 32)  # milliseconds
SHIFTED = hyperbolas(OFFSETS, STATICS / 1e3)


@pytest.mark.parametrize("sign", [1, -1])
def test_header_statics_are_applied_and_removed_whichever_their_sign(tmp_path, sign):
    path = write_segy(
        tmp_path / "a.sgy",
        SHIFTED * LIVE[:, None],
        {21: EACH + 1, 99: 30 * sign, 101: 10 * sign * (STATICS - 3), 215: -10},
    )
    result = interpolate(path, method="learned", statics="header")
    assert snr_db(SHIFTED[~LIVE], result.signal[~LIVE]) > 18 and np.array_equal(result.signal[LIVE], SHIFTED[LIVE])


@pytest.mark.filterwarnings("ignore:.*do not trust")
def test_residual_statics_are_found_and_the_estimate_admits_that_a_gap_has_its_own():
    result, without = fill(SHIFTED), fill(SHIFTED, statics="none")
    assert snr_db(GATHER[~LIVE], result.signal[~LIVE]) > snr_db(GATHER[~LIVE], without.signal[~LIVE]) + 3
    assert result.estimated_snr_db < snr_db(SHIFTED[~LIVE], result.signal[~LIVE]) + 4 and not result.suspects


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--velocity", "1:2000,0:1500"), "order of time"),
        (("--velocity", "2000"), "one offset"),
        (("--statics", "header"), "no statics"),
    ],
)
def test_velocities_and_statics_that_cannot_be_used_are_refused(rmpi, tmp_path, flags, cause):
    path = write_segy(tmp_path / "a.sgy", GATHER)
    assert is_one_line_error(rmpi("interpolate", path, "-o", tmp_path / "b.sgy", *flags), 2, cause)


def test_progress_moves_within_one_tile():
    seen = []
    fill(GATHER[:12], LIVE[:12], progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen) and len(set(seen)) > 3 and seen[-1] == 1


def test_an_upsampled_shot_goes_by_channel_and_keeps_its_keys_unique(tmp_path):
    each = np.arange(6)
    path = write_segy(
        tmp_path / "a.sgy", plane_waves((6,), 8), {9: 7, 13: 1 + each, 21: 50 + each, 37: 100 + 50 * each}
    )
    with pytest.warns(RmpiWarning, match="renumbered"):
        assert interpolate(path, tmp_path / "b.sgy", upsample=2, method="linear").geometry == "11 traces by channel"
    found = np.array(read_segy(tmp_path / "b.sgy", 9, 13, 21, 37)[1:])
    assert np.array_equal(found, np.c_[[7, 1, 50, 100]] + np.outer([0, 1, 1, 25], range(11)))


def test_an_upsampled_volume_keeps_its_running_cdp_unique(tmp_path):
    line, trace = np.divmod(np.arange(12), 4)
    path = write_segy(tmp_path / "a.sgy", plane_waves((12,), 8), {189: line, 193: trace, 21: 1 + np.arange(12)})
    with pytest.warns(RmpiWarning, match="renumbered"):
        interpolate(path, tmp_path / "b.sgy", upsample=2, method="linear")
    assert read_segy(tmp_path / "b.sgy", 21)[1].tolist() == list(range(1, 36))
