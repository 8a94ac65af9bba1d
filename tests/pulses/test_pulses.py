import csv
import tracemalloc
import warnings

import numpy as np
import pytest
import sigmf

import rmpi_pipeline
from rmpi_pipeline import InputError, RmpiWarning, find_pulses, make_scene
from rmpi_pipeline.pulses import table

TIME = np.arange(60_000.0)


def noise(level=0.01):
    return level * np.random.default_rng(0).standard_normal(len(TIME))


def burst(start, width, carrier, amplitude=1.0, chirp=0.0):
    """A complex pulse with square edges, which is not the scenes' shape."""
    offset = TIME - start - width / 2
    return amplitude * (np.abs(offset) < width / 2) * np.exp(2j * np.pi * (carrier + chirp * offset / 2) * offset)


def assert_lists(found, expected):
    assert len(found) == len(expected)
    for pulse, (start, width, carrier, amplitude, chirp) in zip(found, expected, strict=True):
        assert (pulse.start_s, pulse.width_s) == pytest.approx((start, width), abs=20)
        assert pulse.carrier_hz == pytest.approx(carrier, abs=0.1 / width)
        assert pulse.amplitude == pytest.approx(amplitude, rel=0.05)
        assert pulse.chirp_hz_per_s == pytest.approx(chirp, abs=0.5 / width**2)


CASES = {
    "apart": [(3000, 400, 0.1, 1, 0), (9000, 20_000, 0.4, 0.05, 0)],
    "overlapping": [(5000, 4000, 0.1, 1, 0), (5500, 2000, 0.3, 0.1, 0), (6000, 6000, 0.12, 0.5, 0)],
    "crossing chirps": [(5000, 10_000, 0.2, 1, 5e-6), (6000, 9000, 0.2, 0.4, -4e-6)],
    "one carrier, back to back": [(5000, 2000, 0.2, 1, 0), (7800, 2000, 0.2, 1, 0)],
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("is_complex", [False, True])
def test_pulses_are_measured(name, is_complex):
    x = sum(burst(*pulse) for pulse in CASES[name]) + noise()
    assert_lists(find_pulses(x if is_complex else x.real, sample_rate=1), CASES[name])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_pulse_is_found_beside_a_tone_60_db_stronger_at_any_scale(scale):
    x = 1000 * np.cos(2 * np.pi * 0.20003 * TIME) + burst(20_000, 3000, 0.203).real + noise()
    assert_lists(find_pulses(scale * x, sample_rate=1), [(20_000, 3000, 0.203, scale, 0)])


def test_a_coherent_train_is_listed_beside_a_modulated_carrier():
    carrier = 0.75 * (1 + 0.5 * np.cos(2 * np.pi * 4e-4 * TIME)) * np.cos(2 * np.pi * 0.143 * TIME)
    train = np.cos(2 * np.pi * 0.332 * TIME) * ((TIME - 1000) % 11_000 < 3800)
    expected = [(start, 3800, 0.332, 1, 0) for start in range(1000, 57_000, 11_000)]
    assert_lists(find_pulses(carrier + train + 1e-3 * np.cos(2 * np.pi * 0.332 * TIME), sample_rate=1), expected)


def test_candidates_that_were_passed_over_are_counted():
    x = burst(5000, 4000, 0.1) + burst(20_000, 1000, 0.3, 0.5) + noise()
    with pytest.warns(RmpiWarning, match="passed over 1 candidate: 1 over --max-width"):
        found = find_pulses(x, sample_rate=1, max_width_s=3000)
    assert len(found) == 1 and found.passed_over["over --max-width"] == 1


def test_a_phase_coded_pulse_is_one_pulse():
    x = burst(10_000, 13 * 300, -0.3)
    x[10_000 : 10_000 + 13 * 300] *= np.repeat([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], 300)
    (pulse,) = find_pulses(x + noise(), sample_rate=1)
    assert (pulse.start_s, pulse.width_s) == pytest.approx((10_000, 3900), abs=30)
    assert pulse.carrier_hz == pytest.approx(-0.3, abs=2e-3)


@pytest.mark.parametrize(
    "x", [0 * TIME, noise(), make_scene("tones").between(0, 60_000), TIME * np.nan, TIME[:0], noise()[:9], 1 + noise()]
)
def test_no_pulse_is_invented(x):
    assert find_pulses(x, sample_rate=1) == []


def test_a_pulse_on_a_block_border_is_listed_once(monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", 10_000)
    expected = [(start, 3000, 0.1, 1, 0) for start in (10_000, 19_488, 30_512, 38_000)]
    x = sum(burst(*pulse) for pulse in expected) + noise()
    assert_lists(find_pulses(x, sample_rate=1, max_width_s=8000), expected)


def test_a_pulse_cut_by_a_gap_gets_a_warning():
    x = burst(5000, 4000, 0.1) + noise()
    x[8000:12_000] = np.nan
    with pytest.warns(RmpiWarning, match="cuts 1 of"):
        assert_lists(find_pulses(x, sample_rate=1), [(5000, 3000, 0.1, 1, 0)])


def test_modulated_bursts_get_a_warning_whose_remedy_works():
    symbols = np.repeat(np.random.default_rng(0).choice([-3, -1, 1, 3], len(TIME) // 10), 10)
    starts = range(3000, 21_000, 6000)
    x = sum(burst(start, 1400, 0.1) for start in starts) * np.exp(2j * np.pi * 0.01 * symbols.cumsum()) + noise()
    x = x[:21_000]
    with pytest.warns(RmpiWarning, match="passed over"), pytest.warns(RmpiWarning, match="fit poorly.*--window"):
        find_pulses(x, sample_rate=1)
    with warnings.catch_warnings(action="error"):
        found = find_pulses(x, sample_rate=1, window=32)
    assert [pulse.start_s for pulse in found] == pytest.approx(list(starts), abs=20)


def test_memory_does_not_grow_with_the_length(monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", 50_000)
    peaks = []
    for repeats in (3, 10):
        x = np.tile(burst(5000, 2000, 0.1) + noise(), repeats)
        tracemalloc.start()
        assert len(find_pulses(x, sample_rate=1, max_width_s=8000)) == repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    "options",
    [{"window": 3}, {"threshold_db": np.nan}, {"max_width_s": 1e9}, {"min_width_s": 1e6}, {"output": "p.txt"}],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError):
        find_pulses(noise(), sample_rate=1, **options)


def test_a_reconstruction_is_listed_as_csv_and_as_sigmf(rmpi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = rmpi_pipeline.simulate("pulses", "caltech", "c.sigmf-meta", samples=100_000, seed=7)
    assert rmpi("reconstruct", made.capture, "-o", "s.zarr").status == 0
    assert rmpi("pulses", "s.zarr", "-o", "p.csv").status == rmpi("pulses", "s.zarr", "-o", "p.sigmf-meta").status == 0
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert list(rows[0]) == ["start_s", "width_s", "carrier_hz", "amplitude", "chirp_hz_per_s"]
    truth = make_scene("pulses", seed=7).pulses(0, made.samples)
    assert [float(row["start_s"]) for row in rows] == pytest.approx([pulse.start_s for pulse in truth], abs=20e-9)

    recording = sigmf.sigmffile.fromfile("p.sigmf-meta")
    recording.validate()
    assert recording.sample_count == made.samples
    for note, pulse in zip(recording.get_annotations(), truth, strict=True):
        assert note["core:sample_start"] == pytest.approx(pulse.start_s * 5e9, abs=100)
        assert note["core:freq_lower_edge"] < pulse.carrier_hz < note["core:freq_upper_edge"]
    titles, *rows, count = rmpi("pulses", "s.zarr").out.partition("passed over")[0].splitlines()
    assert titles.split()[:6] == ["start", "(us)", "width", "(us)", "carrier", "(GHz)"] and len(titles) <= 80
    printed, written = np.loadtxt(rows)[:, :4], np.loadtxt("p.csv", delimiter=",", skiprows=1)[:, :4]
    assert printed * [1e-6, 1e-6, 1e9, 1] == pytest.approx(written, rel=1e-3) and f"{len(rows)} pulses" in count
    assert "already exists" in rmpi("pulses", "s.zarr", "-o", "p.csv").err
    assert "holds measurements" in rmpi("pulses", "s.zarr", "-o", made.capture, "--overwrite").err
