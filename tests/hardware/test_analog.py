"""Analog boards: the model against a simulation that shares none of its arithmetic, and against SciPy's filters."""

import numpy as np
import pytest
from scipy import signal

from rmpi_pipeline import InputError, load_device, measure
from rmpi_pipeline.hardware.device_writer import device_text
from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.operators import dot_test

BOARD = {"kind": "rmpi", "nyquist_rate": 1e6, "channels": 2, "chips_per_sample": 16, "seed": 3, "period": 509}
BUTTERWORTH = {"family": "butterworth", "order": 4, "corner_hz": 25e3}
ELLIPTIC = {"family": "elliptic", "order": 4, "corner_hz": [24e3, 26e3], "ripple_db": 0.5, "stop_db": 50}
FRONT_ENDS = {
    "butterworth": {"lowpass": BUTTERWORTH, "gain": [2, -0.5], "delay_s": [1.3e-6, -2e-6], "chip_rise_s": 2e-7},
    "elliptic, fast ADC": {"lowpass": ELLIPTIC, "highpass_hz": 300, "adc_rate": 96e3},
    "a scope's rate": {"lowpass": BUTTERWORTH, "adc_rate": 1.25e6, "correction": [1, -0.2, 0.1]},
    "two families, slow ADC": {
        "lowpass": [
            BUTTERWORTH | {"family": "bessel", "order": 1},
            BUTTERWORTH | {"family": "chebyshev", "ripple_db": 1},
        ],
        "adc_rate": 44.1e3,
    },
    "integrator": {"highpass_hz": [100, 200]},
    "pole": {"highpass_hz": 100, "pole_hz": 5e3},
}
TIME = np.arange(4096)
TONES = np.hanning(len(TIME)) * sum(np.cos(2 * np.pi * f * TIME + 9 * f) for f in (0.031, 0.27, 0.43))


def decibels(reference, other):
    return 20 * np.log10(np.linalg.norm(reference) / np.linalg.norm(reference - other))


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_the_operator_and_the_whitened_rows_predict_the_simulated_board(name):
    device = load_device(BOARD | FRONT_ENDS[name])
    rows, operator = measure(TONES, device), device.operator(len(TIME) // 16)
    dot_test(operator)
    assert decibels(rows, operator.forward(TONES)) > 35

    for dtype in map(np.dtype, (np.float32, np.float64)):
        sensing = device.sensing(operator.forward(TONES), 0, dtype)
        x, predicted = aligned_zeros((1, sensing.samples), dtype), aligned_zeros(sensing.data.shape, dtype)
        x[0, : len(TONES)] = TONES / sensing.scale
        sensing.bind_forward(x, 0, predicted)()
        assert decibels(sensing.data, predicted * sensing.usable) > 40

        x[:] = 0
        sensing.bind_adjoint(x, 0, aligned(sensing.data, dtype))()
        sensing.bind_forward(x, 0, predicted)()
        assert decibels(sensing.data, predicted * sensing.usable) > 40  # A A* = I


def test_the_filters_are_scipys():
    device, hz = load_device(BOARD | {"lowpass": ELLIPTIC, "highpass_hz": 300}), np.geomspace(10, 4e5, 50)
    for corner, response in zip(ELLIPTIC["corner_hz"], device.frequency_response(hz), strict=True):
        lowpass = signal.freqs_zpk(*signal.ellip(4, 0.5, 50, corner, analog=True, output="zpk"), hz)[1]
        assert response == pytest.approx(lowpass * 1j * hz / (1j * hz + 300), rel=1e-4)


def test_offsets_and_unequal_feedthrough_leave_no_trace():
    device = load_device(BOARD | {"lowpass": BUTTERWORTH, "highpass_hz": 20})
    operator = device.operator(len(TIME) // 16)
    rows, leaks = operator.forward(TONES), operator.forward(np.ones(len(TIME)))
    clean, dirty = (device.sensing(y, 0, np.dtype(float)) for y in (rows, rows + [0.3, -0.2] + leaks * [0.1, -0.1]))
    assert decibels(clean.data * clean.scale, dirty.data * dirty.scale) > 50


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_a_written_device_is_read_back(name, tmp_path):
    device = load_device(BOARD | FRONT_ENDS[name])
    (tmp_path / "d.toml").write_text(device_text(device))
    assert load_device(tmp_path / "d.toml") == device != load_device(BOARD | {"lowpass": BUTTERWORTH})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"lowpass": BUTTERWORTH | {"corner_hz": 6e5}}, "corner at 600000 Hz"),
        ({"lowpass": BUTTERWORTH | {"family": "butterwort"}}, "did you mean 'butterworth'"),
        ({"lowpass": BUTTERWORTH | {"order": 0}}, "order"),
        ({"lowpass": BUTTERWORTH | {"ripple_db": 1}}, "has no ripple_db"),
        ({"lowpass": BUTTERWORTH | {"family": "chebyshev"}}, "needs ripple_db"),
        ({"lowpass": ELLIPTIC | {"stop_db": 0.4}}, "too shallow"),
        ({"lowpass": ELLIPTIC | {"order": 12, "stop_db": 10}}, "Q over"),
        ({"lowpass": ELLIPTIC | {"corner_hz": [1e4] * 3}}, "3 values for 2 channels"),
        ({"lowpass": 25e3}, "must be a table"),
        ({"lowpass": BUTTERWORTH, "highpass_hz": 3e4}, "highpass_hz must lie"),
        ({"lowpass": BUTTERWORTH, "delay_s": 2}, "in seconds"),
        ({"lowpass": BUTTERWORTH, "adc_rate": 1e-3}, "check both rates"),
        ({"adc_rate": 48e3}, "only for an analog board"),
        ({"chip_phase": "search", "period": None}, "chips that repeat"),
        ({"chip_phase": "serch"}, "did you mean 'search'"),
    ],
)
def test_impossible_boards_are_refused_in_one_line(keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_device(BOARD | keys)
    assert "\n" not in str(refusal.value)
