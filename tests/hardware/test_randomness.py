"""What seeds generate is pinned here. If one of these fails, old captures would be misread: never update a value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from rmpi_pipeline import load_device
from rmpi_pipeline.hardware.chips import ShiftRegister
from rmpi_pipeline.randomness import Purpose, RandomSequence, splitmix64
from rmpi_pipeline.shipped import shipped_files

FINGERPRINTS = {
    "bench-demodulator": "8e317dd567cdaba25f1abe88b0ee5d91",
    "bench-mwc": "0e980a623f7392424688bdf7578ec918",
    "audio-4x": "aca2fab9fccf05ff68868fe5b35d1c04",
    "caltech-90nm": "7539e3633d9b4602280e3c08d5d0b717",
    "caltech": "d83f05f2cba9ef6a55be8ded2b0a5fef",
    "camera": "08f2192b6ecc09264e11aab38d5a5aa4",
    "hadamard-1m": "68cb72725724cad585980d79c8b5efaa",
    "hadamard": "3944dbe6abe132316b8d97ddb2e19f13",
    "hadamard-1m-mean": "c7eb1272824873861eff9a6ec8ab5e2f",
    "hadamard-mean": "f0ddeabee67ede0283da9c68ba6be86e",
    "northrop-grumman": "c691d616bcda8f075e83469f2bb7bc56",
    "random-demodulator": "436447ec82ceb70da987f15673e8be4a",
    "samples-random": "6a18dcc664adc839225b31bf401b0787",
    "spectrometer": "fd69cae10a67a6decf7b2b65d3d256dc",
    "traces-gap": "68ad41134e0c214b206308149c4dda90",
    "traces-jittered": "f288e570cdf17ec0c0e7b605a0f9576d",
    "traces-random": "5d6bc0e36eee72077d29d25f9f51bb9d",
    "traces-regular": "6fc32cc8f931d4d51b0e7a77e83afc1f",
}


def plain_word(state, position):
    word = (state + (position + 1) * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def test_the_generator_is_splitmix64():
    assert splitmix64(0, 0, 3).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@given(st.integers(0, 2**63 - 1), st.integers(-(10**15), 10**15))
def test_seeded_chips_follow_the_documented_recipe(seed, start):
    device = load_device({"kind": "rmpi", "nyquist_rate": 1, "channels": 3, "chips_per_sample": 4, "seed": seed})
    keys = [plain_word(plain_word(seed, 1), channel) for channel in range(3)]
    expected = [[1 - 2 * (plain_word(key, t // 64) >> t % 64 & 1) for t in range(start, start + 70)] for key in keys]
    assert device.chips_between(start, start + 70).tolist() == expected


@pytest.mark.parametrize("name", shipped_files("devices"))
def test_shipped_profiles_never_change(name):
    assert load_device(name).fingerprint() == FINGERPRINTS[name]


@pytest.mark.parametrize("draw", ["words", "bits", "uniform", "normal"])
@given(start=st.integers(-500, 500), first=st.integers(0, 200), second=st.integers(0, 200))
def test_a_sequence_is_the_same_however_it_is_cut(draw, start, first, second):
    read = getattr(RandomSequence(7, Purpose.SCENE), draw)
    middle, stop = start + first, start + first + second
    assert np.array_equal(np.r_[read(start, middle), read(middle, stop)], read(start, stop))


def test_distributions_are_right_and_sequences_independent():
    normal = RandomSequence(1, Purpose.ADC_NOISE).normal(0, 50_000)
    assert stats.kstest(normal, "norm").pvalue > 0.001
    assert stats.kstest(RandomSequence(1, Purpose.MASK).uniform(0, 50_000), "uniform").pvalue > 0.001
    assert np.var(RandomSequence(1, Purpose.ADC_NOISE).normal(0, 50_000, True)) == pytest.approx(1, abs=0.02)
    for other in ((2, Purpose.ADC_NOISE), (1, Purpose.JITTER), (1, Purpose.ADC_NOISE, 1)):
        assert np.abs(signal.correlate(normal, RandomSequence(*other).normal(0, 50_000))).max() < 6 * 50_000**0.5


def test_a_register_gives_scipys_maximal_sequence():
    expected = signal.max_len_seq(7, length=1000, taps=[1])[0]
    assert np.array_equal(ShiftRegister((6, 7), 127).bits(0, 1000), expected)


@given(st.sets(st.integers(1, 63), min_size=2, max_size=5), st.integers(1, 2**63), st.integers(0, 400))
def test_a_register_jumps_both_ways_along_its_recurrence(taps, state, back):
    degree = max(taps)
    register = ShiftRegister(tuple(sorted(taps)), state % 2**degree or 1)
    bits = register.bits(-back, 600)
    assert bits[back : back + degree].tolist() == [register.state >> n & 1 for n in range(degree)]
    assert np.array_equal(bits[degree:], sum(bits[degree - tap : -tap] for tap in taps) % 2)
    assert np.array_equal(register.bits(500, 503), bits[back + 500 : back + 503])


@pytest.mark.parametrize("seed", range(8))
def test_keep_mean_swaps_at_most_one_row_for_row_0(seed):
    keys = {"kind": "hadamard", "nyquist_rate": 1, "block_size": 16, "fraction": 0.5, "seed": seed}
    plain, with_mean = (set(load_device(keys | {"keep_mean": keep}).rows) for keep in (False, True))
    assert len(with_mean) == len(plain)
    assert with_mean - plain == {0} - plain
