import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from rmpi_pipeline import InputError, load_device, make_scene, measure
from rmpi_pipeline.hardware.simulation.measure import Measurer
from rmpi_pipeline.hardware.simulation.scenes import SCENES

RMPI = {"kind": "rmpi", "nyquist_rate": 1.0, "channels": 3, "chips_per_sample": 5, "seed": 1, "gain": [1, -2, 3]}
EVERY_SAMPLE = {"kind": "mask", "block_size": 100, "fraction": 1.0}
DEVICES = {
    "ideal": RMPI | {"period": 7, "chip_phase": 3, "offset": [0.1, 0.2, 0.3]},
    "pole": RMPI | {"pole_hz": [0.001, 0.01, 0.1]},
    "long response": RMPI | {"response": np.random.default_rng(0).standard_normal((3, 13))},
    "one tap": RMPI | {"response": [2.0]},
    "hadamard": {"kind": "hadamard", "nyquist_rate": 1, "block_size": 64, "seed": 1, "fraction": 0.3},
    "mask": {"kind": "mask", "block_size": 16, "fraction": 0.3},
}


def by_the_formula(x, device):
    blocks = x.reshape(-1, device.block_size)
    if device.kind == "mask":
        return blocks[:, device.kept]
    if device.kind == "hadamard":
        return (blocks[:, device.permutation] @ linalg.hadamard(64))[:, device.rows] / 8
    responses = np.ones((3, 5)) if device.response is None else device.response
    if device.pole_hz is not None:
        responses = np.exp(-2 * np.pi * np.outer(device.pole_hz, np.arange(len(x))))
    pairs = zip(responses, device.chips_between(0, len(x)), strict=True)
    return np.stack([np.convolve(h, chips * x)[4 : len(x) : 5] for h, chips in pairs], 1) * device.gain + device.offset


def level_db(clean, noisy):
    return 20 * np.log10(np.std(clean) / np.std(noisy - clean))


@pytest.mark.parametrize("name", DEVICES)
@given(cuts=st.lists(st.integers(0, 320), max_size=6), is_complex=st.booleans())
def test_a_stream_in_any_pieces_follows_the_formula(name, cuts, is_complex):
    device, x = load_device(DEVICES[name]), make_scene("probe-noise", is_complex=is_complex).between(0, 320)
    measurer = Measurer(device)
    rows = np.concatenate([measurer.push(piece) for piece in np.split(x, sorted(cuts))])
    assert np.allclose(rows, by_the_formula(x, device), atol=1e-12)


def test_a_lost_sample_costs_one_row():
    x = np.ones(50)
    x[12] = np.nan
    assert np.flatnonzero(np.isnan(measure(x, DEVICES["pole"], snr_db=60, bits=8)).any(axis=1)).tolist() == [2]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("option", ["snr_db", "input_snr_db"])
def test_noise_has_its_level_whatever_the_offset(option, is_complex):
    x, device = make_scene("probe-noise", is_complex=is_complex).between(0, 150_000), RMPI | {"offset": 100}
    assert level_db(measure(x, device), measure(x, device, **{option: 40})) == pytest.approx(40, abs=0.2)


def test_noise_ahead_of_the_mixer_is_common_to_the_channels():
    twins = RMPI | {"seed": None, "chips": np.ones((3, 1)), "gain": 1}
    assert np.ptp(measure(np.ones(500), twins, input_snr_db=20), axis=1).max() == 0
    assert np.ptp(measure(np.ones(500), twins, snr_db=20), axis=1).min() > 0


@pytest.mark.parametrize("frequency", [0.05, 0.47])
def test_jitter_gives_the_textbook_snr(frequency):
    x = np.cos(2 * np.pi * frequency * np.arange(20_000))
    found = level_db(x, measure(x, EVERY_SAMPLE, jitter_s=0.002).ravel())
    assert found == pytest.approx(-20 * np.log10(2 * np.pi * frequency * 0.002), abs=0.3)


def test_quantisation_gives_the_textbook_snr():
    x = 0.99 * np.cos(0.7 * np.arange(20_000))
    rows = measure(x, EVERY_SAMPLE, bits=10, full_scale=1).ravel()
    assert np.array_equal(rows * 512, np.rint(rows * 512))
    assert level_db(x, rows) == pytest.approx(6.02 * 10 + 1.76, abs=0.4)


def test_i_and_q_clip_apart():
    assert measure(np.full(100, 3 - 0.5j), EVERY_SAMPLE | {"full_scale": 1})[0, 0] == 1 - 0.5j


def test_crosstalk_comes_from_the_neighbours():
    x, device = np.cos(np.arange(100.0)), RMPI | {"gain": 1}
    assert np.allclose(measure(x, device, crosstalk_db=-20), measure(x, device) @ linalg.toeplitz([1, 0.1, 0]))


@pytest.mark.parametrize(
    "options", [{"bits": 1}, {"snr_db": np.nan}, {"jitter_s": 1}, {"crosstalk_db": 40}, {"snr": 3}, {"seed": -1}]
)
def test_senseless_imperfections_are_refused(options):
    with pytest.raises(InputError):
        measure(np.ones(10), RMPI, **options)


@pytest.mark.parametrize("name", SCENES)
@given(start=st.integers(-1000, 10**11), cut=st.integers(0, 6000), is_complex=st.booleans())
def test_a_scene_is_addressed_by_position(name, start, cut, is_complex):
    scene = make_scene(name, seed=3, is_complex=is_complex and name != "ecg")
    whole = scene.between(start, start + 6000)
    assert np.iscomplexobj(whole) == scene.is_complex
    assert np.array_equal(np.r_[scene.between(start, start + cut), scene.between(start + cut, start + 6000)], whole)


def test_the_listed_pulses_are_those_in_the_samples():
    scene = make_scene("chirps", 1.0, seed=1, is_complex=True)
    pulses = scene.pulses(0, 400_000)
    alone = [
        pulse
        for before, pulse, after in zip(pulses, pulses[1:], pulses[2:], strict=False)
        if before.start_s + before.width_s + 500 < pulse.start_s < after.start_s - pulse.width_s - 500
    ]
    assert len(alone) > 3
    for pulse in alone:
        first = int(pulse.start_s) - 100
        x = scene.between(first, first + int(pulse.width_s) + 300)
        inside = np.flatnonzero(np.abs(x) > pulse.amplitude / 2)
        assert (first + inside[0], len(inside)) == pytest.approx((pulse.start_s, pulse.width_s), abs=1)
        frequency = np.angle(x[inside + 1] / x[inside]) / (2 * np.pi)
        assert frequency.mean() == pytest.approx(pulse.carrier_hz, abs=1e-5)
        assert np.diff(frequency).mean() == pytest.approx(pulse.chirp_hz_per_s, rel=1e-4)


def test_the_radar_scene_is_the_papers():
    scene = make_scene("radar")
    frequencies, power = signal.periodogram(scene.between(0, 2**16), 5e9, "flattop", scaling="spectrum")
    assert (frequencies[power.argmax()], np.sqrt(2 * power.max())) == pytest.approx((835e6, 1000), rel=2e-3)
    for amplitude, interval, width in ((10, 10e-6, 1e-6), (1, 22e-6, 2e-6)):
        train = [pulse for pulse in scene.pulses(0, 2**20) if pulse.amplitude == amplitude]
        assert np.diff([pulse.start_s for pulse in train]) == pytest.approx(interval)
        assert train[0].width_s == pytest.approx(width - 25e-9)
        assert (len({pulse.carrier_hz for pulse in train}) == 1) == (amplitude == 10)
