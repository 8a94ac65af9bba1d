"""The choice of dictionary, and the frames that it chooses among."""

import numpy as np
import pytest
import pywt
from stream_support import acquire, recover, snr_db

from rmpi_pipeline import make_scene, open_store, reconstruct
from rmpi_pipeline.dictionaries.time_frames import TotalVariationFrame, WaveletFrame
from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.recovery.records import DICTIONARIES
from rmpi_pipeline.recovery.search import Search

TIME = np.arange(16384)
TONE = np.cos(1.3 * TIME)


def scene(name, is_complex=False):
    return make_scene(name, seed=1, is_complex=is_complex).between(0, len(TIME))


@pytest.mark.parametrize(
    ("signal", "device", "chosen", "least"),
    [
        (scene("impulses"), "hadamard-mean", "impulses", 60),
        (scene("impulses", True), "hadamard-mean", "impulses", 60),
        (scene("impulses") + 0.3 * TONE, "hadamard-mean", "gabor+impulses", 60),
        (scene("steps", True), "hadamard-mean", ("total-variation", "undecimated-wavelet:haar"), 45),
        (scene("steps"), "audio-4x", ("total-variation", "undecimated-wavelet:haar"), 30),
        (scene("steps") + TONE, "hadamard-mean", "gabor+total-variation", 45),
        (pywt.data.demo_signal("Bumps", 16384), "audio-4x", "undecimated-wavelet", 25),
        (scene("multiband"), "audio-4x", "gabor", 40),
    ],
    ids=[
        "impulses",
        "complex impulses",
        "tone and impulses",
        "complex steps",
        "steps",
        "tone and steps",
        "smooth",
        "multiband",
    ],
)
def test_the_dictionary_is_chosen_from_the_measurements(signal, device, chosen, least):
    found, records, grade = recover(acquire(signal, device, len(signal))[1], device)
    assert DICTIONARIES[records[0].dictionary] in np.atleast_1d(chosen)
    assert snr_db(signal, found) > least
    assert grade.snr_db == pytest.approx(snr_db(signal, found) - 1, abs=4.5) and not grade.warnings


def test_the_choice_follows_the_stream_and_is_stored_and_printed(rmpi, tmp_path):
    signal = np.r_[make_scene("tones").between(0, 1 << 16), make_scene("impulses").between(0, 1 << 17)]
    np.save(tmp_path / "a.npy", acquire(signal, "hadamard-mean", len(signal))[1])
    done = rmpi("reconstruct", tmp_path / "a.npy", "--device", "hadamard-mean", "-o", tmp_path / "a")
    store = open_store(tmp_path / "a")
    names = [DICTIONARIES[index] for index in store.records()["dictionary"]]
    assert names[0].startswith("gabor") and names[-1].endswith("impulses") and snr_db(signal, store.read()) > 30
    assert sum(store.attributes["dictionaries"].values()) == pytest.approx(1) and f"{names[-1]} (" in done.out


@pytest.mark.parametrize("options", [{"dictionary": "gabor"}, {"atom": 512}, {"dictionary": "dct"}])
@pytest.mark.filterwarnings("ignore::rmpi_pipeline.RmpiWarning")
def test_a_named_dictionary_is_obeyed(options):
    result = reconstruct(acquire(scene("impulses"), "hadamard", 8192)[1], device="hadamard", **options)
    assert result.dictionaries == {options.get("dictionary", "gabor"): 1}


@pytest.mark.parametrize("name", ["pulses", "chirps", "multiband"])
def test_a_radio_signal_is_spared_the_other_dictionaries(name, monkeypatch):
    tried, acquired = set(), Search.acquired
    monkeypatch.setattr(Search, "acquired", lambda self, atom, name=None: tried.add(name) or acquired(self, atom, name))
    recover(acquire(name, "caltech", 40_000)[1], "caltech")
    assert tried == {None, "gabor"}


def estimate(frame, x, variances):
    planes = aligned(as_planes(x), variances.dtype)
    shrunk, slopes = aligned(planes, planes.dtype), aligned(variances, planes.dtype)
    frame.bind_estimate(planes, aligned(variances, planes.dtype), shrunk, slopes)(1)
    return from_planes(shrunk), slopes


@pytest.mark.parametrize("noise", [0.05, 0], ids=["noisy steps", "a clean ramp, which outruns the taut string"])
def test_the_two_methods_for_total_variation_agree(noise):
    rng = np.random.default_rng(0)
    x = (TIME // 700 % 3 if noise else TIME / 4096) + noise * rng.standard_normal(len(TIME))
    x, variances = x.astype(np.float32).astype(float), rng.uniform(0.002, 0.003, len(x) // 64).repeat(64)
    (exact, jumps), (fast, fast_jumps) = (estimate(TotalVariationFrame(), x, variances.astype(kind)) for kind in "df")
    np.testing.assert_allclose(fast, exact, atol=1e-5)
    assert jumps.sum() > 20 and fast_jumps.sum() == pytest.approx(jumps.sum(), rel=0.01)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("family", ["haar", "sym4"])
def test_the_wavelet_frame_is_tight_and_shift_invariant_and_equals_its_twin(family, is_complex):
    frame, x = WaveletFrame(family), make_scene("probe-noise", is_complex=is_complex).between(0, 6144)
    ones, single = np.ones(len(x)), x.astype(np.complex64 if is_complex else np.float32)
    np.testing.assert_allclose(estimate(frame, x, 0 * ones)[0], x, atol=1e-9)
    shrunk, slopes = estimate(frame, x, ones)
    np.testing.assert_allclose(estimate(frame, np.roll(x, 3), ones)[0][2503:3503], shrunk[2500:3500], atol=1e-9)
    fast, fast_slopes = estimate(frame, single, ones.astype(np.float32))
    np.testing.assert_allclose(fast, shrunk, atol=1e-4)
    assert 0 < slopes.mean() < 1 and fast_slopes.mean() == pytest.approx(slopes.mean(), rel=1e-3)
