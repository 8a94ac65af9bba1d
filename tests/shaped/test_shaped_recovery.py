"""Pictures and records that are made here, measured with plain matrices, and compared with the plain inverse."""

import numpy as np
import pytest
import pywt.data
import scipy.linalg
from pipeline_support import snr_db

from rmpi_pipeline import InputError, RmpiWarning, load_device, reconstruct
from rmpi_pipeline.dictionaries import Dct
from rmpi_pipeline.kernels.tones import Covariance
from rmpi_pipeline.recovery.shaped.patches import PatchShrinkage, _cosines
from rmpi_pipeline.recovery.shaped.variation import VariationShrinkage
from rmpi_pipeline.recovery.shaped.window import Pooling

pytestmark = pytest.mark.filterwarnings("ignore:the estimated SNR is only")

H = scipy.linalg.hadamard(1024) / 32
PHOTOGRAPH = pywt.data.camera().reshape(32, 16, 32, 16).mean((1, 3))
DISC = 1.0 + (np.hypot(*np.mgrid[-7:9, -9:7]) < 5)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def photographed(pictures, **keys):
    """The device, its signed measurements and their plain inverse."""
    device = load_device({"kind": "hadamard", "shape": [32, 32]} | keys)
    matrix = H[device.rows][:, np.argsort(device.permutation)]
    capture = pictures.reshape(-1, 1024) @ matrix.T
    return device, capture, (capture @ matrix).reshape(-1, 32, 32)


def tones(count, shape, seed=0):
    """Three decaying tones, which every record holds with its own amplitudes."""
    random, places = np.random.default_rng(seed), np.moveaxis(np.indices(shape), 0, -1)
    waves = np.exp(places @ (2j * np.pi * random.random((len(shape), 3)) - 1 / np.array(shape)[:, None]))
    return np.moveaxis(waves @ (random.standard_normal((3, count)) + 1j * random.standard_normal((3, count))), -1, 0)


def sampled(records, fraction):
    size = records[0].size
    kept = np.r_[0, 1 + np.random.default_rng(2).permutation(size - 1)[: int(fraction * size)]]
    return {"kind": "mask", "shape": records.shape[1:], "kept": kept}, records.reshape(len(records), -1)[:, kept]


@pytest.mark.parametrize(
    ("keys", "gain"),
    [({"seed": 1, "keep_mean": True}, 10), ({"order": "cake-cutting"}, 1)],
    ids=["scrambled", "ordered"],
)
def test_a_photograph_beats_the_plain_inverse_and_is_graded(keys, gain):
    device, capture, plain = photographed(PHOTOGRAPH, fraction=0.3, **keys)
    result = reconstruct(capture, device=device)
    true = snr_db(PHOTOGRAPH, result.signal[0])
    assert true > snr_db(PHOTOGRAPH, plain[0]) + gain and -5 < result.estimated_snr_db - true < 2


@pytest.mark.parametrize("fraction", [0.25, 1.0])
def test_what_no_prior_describes_is_no_worse_than_the_plain_inverse(fraction):
    device, capture, plain = photographed(white := noise((1, 32, 32)), fraction=fraction, seed=1, keep_mean=True)
    result = reconstruct(capture, device=device)
    assert snr_db(white, result.signal) > min(snr_db(white, plain), 100) - 0.1
    assert result.estimated_snr_db < 3 or fraction == 1


def test_the_noise_of_ordered_rows_is_read_despite_their_energies():
    device, capture, _ = photographed(np.array([PHOTOGRAPH, PHOTOGRAPH.T]), fraction=0.5, order="cake-cutting")
    assert 0.6 < reconstruct(capture + 10 * noise(capture.shape), device=device).noise_level / 10 < 1.5


def test_pairs_give_the_noise_and_the_mean_and_survive_a_lost_reading():
    device = load_device({"kind": "hadamard", "shape": [32, 32], "fraction": 0.3, "seed": 1, "readings": "pairs"})
    capture = device.patterns(0, device.width) @ PHOTOGRAPH.ravel() + 20 * noise(device.width)
    capture[[3, 10]] = np.nan
    result = reconstruct(capture[None], device=device)
    assert device.rows.all() and result.noise_level == pytest.approx(20, rel=0.15)
    assert result.signal.mean() == pytest.approx(PHOTOGRAPH.mean(), rel=1e-3)


def test_a_picture_that_lost_its_mean_is_not_flattered():
    device, capture, _ = photographed(np.array([PHOTOGRAPH] * 2), fraction=0.3, order="walsh")
    capture[0, 0] = np.nan
    assert reconstruct(capture, device=device, dictionary="total-variation").estimated_snr_db < 10
    with pytest.warns(RmpiWarning, match="keep_mean"):
        assert reconstruct(capture[:1], device=device, dictionary="total-variation").estimated_snr_db is None


def test_raw_sums_under_signed_readings_draw_a_warning_that_names_the_key():
    device, capture, _ = photographed(PHOTOGRAPH, fraction=0.1, order="walsh")
    with pytest.warns(RmpiWarning, match='readings = "binary"'):
        reconstruct(16 * (capture + capture[:, :1]), device=device, dictionary="total-variation")


def test_a_mosaic_is_solved_across_its_borders():
    matrix, device = noise((24, 64)), {"kind": "matrix", "shape": [8, 8]}
    capture = DISC.reshape(2, 8, 2, 8).swapaxes(1, 2).reshape(4, 64) @ matrix.T
    result = reconstruct(capture, device=device | {"matrix": matrix, "mosaic": [2, 2]})
    assert result.signal.shape == (1, 16, 16) and snr_db(DISC, result.signal[0]) > 28


@pytest.mark.parametrize(
    ("shape", "count", "is_real", "least"),
    [((64,), 11, False, 32), ((64,), 3, True, 22), ((12, 16), 1, False, 28), ((12, 12, 12), 1, False, 18)],
)
def test_records_of_decaying_tones(shape, count, is_real, least):
    records = tones(count, shape).real if is_real else tones(count, shape)
    device, capture = sampled(records, 0.4)
    result = reconstruct(capture, device=device)
    true = snr_db(records, result.signal)
    assert result.signal.dtype.kind == records.dtype.kind and true > least and abs(result.estimated_snr_db - true) < 6


def test_neighbours_that_share_their_tones_gain_from_each_other():
    records = tones(8, (64,))
    device, capture = sampled(records + 0.1 * noise(records.shape), 0.2)
    alone = [reconstruct(row[None], device=device).signal[0] for row in capture[:3]]
    assert (
        snr_db(records[:3], reconstruct(capture, device=device).signal[:3]) > snr_db(records[:3], np.array(alone)) + 1
    )


def test_repeated_points_are_averaged_and_give_the_noise():
    records, kept = tones(2, (32,)).real, np.tile(np.arange(32), 4)
    capture = records[:, kept] + 0.1 * noise((2, 128))
    result = reconstruct(capture, device={"kind": "mask", "shape": [32], "kept": kept}, dictionary="fourier")
    assert result.noise_level == pytest.approx(0.1, rel=0.15) and (result.signal - records).std() < 0.06


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"solver": "nesta", "dictionary": "total-variation"}, 25),
        ({"solver": "cgist"}, 18),
        ({"dictionary": "undecimated-wavelet:db1"}, 20),
        ({"dictionary": Dct}, 15),
        ({"precision": "double", "dictionary": "patches"}, 17),
    ],
)
def test_other_solvers_and_dictionaries(options, least):
    matrix = noise((128, 256))
    result = reconstruct(
        (matrix @ DISC.ravel())[None], device={"kind": "matrix", "matrix": matrix, "shape": [16, 16]}, **options
    )
    assert snr_db(DISC, result.signal[0]) > least


def test_a_dictionary_for_streams_is_refused():
    with pytest.raises(InputError, match="not one for pictures"):
        reconstruct(np.ones((1, 64)), device="spectrometer", dictionary="multiscale-gabor")


@pytest.mark.parametrize("is_joint", [False, True])
def test_the_compiled_shrinkages_match_their_twins(is_joint):
    x, thresholds, single = noise((1, 3, 13, 18)).astype("f4"), np.float32([0.5, 1, 2]), np.dtype("f4")
    pooling = Pooling(np.arange(6, 9), np.array([1.0, 2, 3]), single) if is_joint else None
    for make in (
        lambda: PatchShrinkage(x.shape, single, pooling, _cosines),
        lambda: VariationShrinkage(x.shape, single, None),
    ):
        compiled, plain = make(), make()
        plain.is_compiled = False
        assert compiled.is_compiled and np.allclose(compiled(x, thresholds), plain(x, thresholds), atol=1e-4)
        assert np.allclose(compiled(x, 0 * thresholds), x, atol=1e-4)


def test_the_compiled_covariance_matches_its_twin():
    points, values = np.array([0, 1, 4, 6, 7]), (noise((2, 5, 8)) + 1j * noise((2, 5, 8), 1)).astype("c8")
    envelopes = np.exp(-np.outer([0, 0.2], points)).astype("f4")
    covariance = Covariance(abs(np.subtract.outer(points, points)), envelopes, 1 + np.eye(5))
    arguments = np.fft.rfft(noise((2, 2, 16, 8)) ** 2, axis=2).astype("c8"), 1 + abs(values), values
    for compiled, plain in zip(covariance.evidence(*arguments), covariance.plain_evidence(*arguments), strict=True):
        assert np.allclose(compiled, plain, atol=1e-5)
