import numpy as np
import pytest
from scipy import fft, signal

from rmpi_pipeline import InputError, RmpiWarning, calibrate, load_device, make_scene, measure

NOMINAL = {"kind": "rmpi", "nyquist_rate": 1e9, "channels": 3, "chips_per_sample": 20, "seed": 4, "period": 64}
ERRORS = {"gain": [0.8, -1.1, 1.3], "offset": [0.5, 0, -2]}
POLES = ERRORS | {"pole_hz": [1e6, 2e6, 9e6]}
LAGS = np.arange(1, 50)
RINGING = ERRORS | {"response": [np.sin(LAGS / (5 + c)) * np.exp(-LAGS / 15) for c in range(3)]}
NOISE = make_scene("probe-noise").between(0, 40_000)


def bench(errors, probe="probe-noise", delay=0.0, is_complex=False, **imperfections):
    """A capture of a band-limited probe, the probe, and the true device."""
    x = make_scene(probe, is_complex=is_complex).between(0, 70_000)
    x = signal.oaconvolve(x, signal.firwin(101, 0.9))
    late = fft.ifft(fft.fft(x, 2**17) * np.exp(-2j * np.pi * fft.fftfreq(2**17) * delay))[:60_000]
    true = load_device(NOMINAL | errors)
    return measure(late * np.exp(2j) if is_complex else late.real, true, **{"snr_db": 60} | imperfections), x, true


def agreement_db(fitted, true):
    """On a signal that the fit has not seen."""
    x = make_scene("pulses").between(0, 20_000)
    expected = measure(x, true)
    return 20 * np.log10(np.std(expected - true.offset) / np.sqrt(np.mean((measure(x, fitted) - expected) ** 2)))


@pytest.mark.parametrize(
    ("errors", "model", "probe", "delay", "phase"),
    [
        (ERRORS, "ideal", "probe-noise", 0, 0),
        (POLES, "pole", "probe-noise", 9000.3, 41),
        (POLES, "pole", "probe-multitone", -777.5, 7),
        (POLES, "pole", "probe-chirp", 123.25, 63),
        (POLES | {"period": None}, "pole", "probe-noise", 50, -203),
        (RINGING, "response", "probe-noise", -300.4, 20),
    ],
)
def test_the_model_delay_and_chip_phase_are_found(errors, model, probe, delay, phase):
    y, x, true = bench(errors | {"chip_phase": phase}, probe, delay)
    result = calibrate(y, x, NOMINAL | {"period": true.period})
    assert (result.model, result.device.chip_phase) == (model, phase)
    assert result.delay == pytest.approx(delay, abs=0.01)
    assert 56 < result.snr_db < 61  # the noise, which no fit on held-back rows can beat
    assert agreement_db(result.device, true) > 55


def test_a_response_is_lengthened_until_it_has_decayed():
    elliptic = signal.sosfilt(signal.ellip(4, 0.5, 40, 0.08, output="sos"), np.eye(1, 400)[0])
    narrow = {"channels": 1, "chips_per_sample": 8}
    true = load_device(NOMINAL | narrow | {"response": elliptic})
    result = calibrate(measure(NOISE[:16_000], true, snr_db=60), NOISE[:16_000], NOMINAL | narrow)
    assert result.device.response.shape[1] > 150 and agreement_db(result.device, true) > 50
    with pytest.warns(RmpiWarning, match="fits to only"), pytest.warns(RmpiWarning, match="has not decayed"):
        calibrate(measure(NOISE[:3000], true, snr_db=60), NOISE[:3000], NOMINAL | narrow)


def test_an_iq_reference_may_have_any_carrier_phase():
    y, x, true = bench(POLES, delay=31.7, is_complex=True)
    assert agreement_db(calibrate(y, x, NOMINAL, model="pole").device, true) > 55


def test_clipped_and_missing_measurements_are_left_out():
    y, x, true = bench(POLES, full_scale=12)
    y[100:130, 1] = np.nan
    result = calibrate(y, x, NOMINAL | {"full_scale": 12}, model="pole")
    assert result.left_out == np.sum(~(np.abs(y) < 12)) > 100
    assert agreement_db(result.device.fields() | {"full_scale": None}, true) > 55


def test_a_poor_fit_is_reported_as_one():
    y, x, _ = bench(ERRORS, snr_db=22)
    with pytest.warns(RmpiWarning, match="fits to only"):
        assert calibrate(y, x, NOMINAL, model="ideal").snr_db == pytest.approx(22, abs=1.5)


@pytest.mark.parametrize(
    ("played", "changes", "cause"),
    [
        (np.cos(0.3 * np.arange(40_000)), {}, "too narrow"),
        (NOISE[:1000], {}, "too few"),
        (0 * NOISE, {}, "constant or clipped"),
        (NOISE, {"device": NOMINAL | {"seed": 5}}, "does not match"),
        (NOISE, {"reference": NOISE[::-1]}, "does not match"),
        (NOISE, {"reference": NOISE[3000:], "max_delay": 100}, "does not match"),
        (NOISE, {"reference": NOISE + 0j}, "must be real if"),
        (NOISE, {"device": "hadamard"}, "no gains"),
        (NOISE, {"taps": 2000}, "cannot determine"),
        (sum(np.cos(0.31 * k * np.arange(40_000) + k * k) for k in range(1, 10)), {"taps": 900}, "cannot determine"),
    ],
)
def test_what_cannot_be_determined_is_refused(played, changes, cause, tmp_path):
    arguments = {"capture": measure(played, NOMINAL, snr_db=60), "reference": played, "device": NOMINAL} | changes
    with pytest.raises(InputError, match=cause):
        calibrate(**arguments, output=tmp_path / "fitted.toml")
    assert not list(tmp_path.iterdir())


def test_the_commands_from_probe_to_device_file(rmpi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    common = 'kind = "rmpi"\nnyquist_rate = 1e9\nchannels = 2\nchips_per_sample = 20\nseed = 1\nperiod = 31\n'
    (tmp_path / "nominal.toml").write_text(common)
    (tmp_path / "true.toml").write_text(common + "pole_hz = [2e6, 3e6]\nchip_phase = 9")
    rmpi("simulate", "probe-noise", "--device=true.toml", "--samples=4e4", "-o", "c.sigmf-meta", "--truth=p.npy")
    words = ("calibrate", "c.sigmf-meta", "--reference=p.npy", "--device=nominal.toml", "-o", "fitted.toml")
    assert "chip phase 9" in rmpi(*words).out
    assert load_device("fitted.toml").pole_hz == pytest.approx([2e6, 3e6], rel=1e-3)
    assert "already exists" in rmpi(*words).err
