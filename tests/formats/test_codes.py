import re

import numpy as np
import pytest
import soundfile
from formats.capture_files import read_all

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.levels import ChannelLevels

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

NOISE = np.random.default_rng(0).normal(size=(2000, 3))
CODES = np.r_[-2048, 2047, np.rint(200 * NOISE[:58, 0])].astype(int)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ((CODES + 2048).astype("<u2"), {"datatype": "ru16_le"}),
        ((CODES + 2048).astype(">i2"), {"datatype": "ri16_be", "coding": "offset"}),
        ((CODES & 4095).astype("<i2"), {"datatype": "ri16_le"}),
        (CODES.astype("<i4"), {"datatype": "ru32_le", "coding": "twos"}),
        ((CODES << 4 | 5).astype("<i2"), {"datatype": "ri16_le", "left_justified": True}),
        ((CODES + 2048).astype("<u2"), {"datatype": "cu16_le"}),
    ],
)
def test_twelve_bit_codes_in_any_word(tmp_path, words, options):
    words.tofile(tmp_path / "a.bin")
    capture = open_capture(tmp_path / "a.bin", code_bits=12, **options)
    values = capture.read(0, 99)
    np.testing.assert_array_equal(values.view(values.real.dtype).ravel(), CODES / 2048)
    assert capture.clip_levels == (-1, 2047 / 2048)


def test_the_flags_apply_to_every_format_of_integers(tmp_path):
    np.savetxt(tmp_path / "a.csv", CODES + 2048, "%#x")
    soundfile.write(tmp_path / "a.wav", (CODES & 4095).astype("i2"), 8000)
    np.testing.assert_array_equal(read_all(tmp_path / "a.csv", code_bits=12, coding="offset")[:, 0], CODES)
    np.testing.assert_array_equal(read_all(tmp_path / "a.wav", code_bits=12)[:, 0], CODES / 2048)
    np.testing.assert_array_equal(read_all((CODES + 32768).astype("u2"), coding="offset")[:, 0], CODES)


def test_flags_that_do_not_fit_the_data_are_not_obeyed_in_silence():
    with pytest.warns(RmpiWarning, match="above the lowest 10"):
        open_capture(CODES.astype("i2"), code_bits=10)
    with pytest.raises(InputError, match="not ADC codes"):
        open_capture(NOISE, code_bits=12, coding="twos")
    with pytest.raises(InputError, match="both --code-bits and --coding"):
        open_capture(CODES * 1.0, code_bits=12)


def warnings_of(rows, channels=3, **known):
    levels = ChannelLevels(channels, **known)
    for block in np.array_split(rows, 7):
        levels.add(block)
    return "\n".join(levels.warnings())


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (NOISE[:, 1] + 9, r"channel 2 is off centre by 9.*--code-bits.*offset in the device"),
        (NOISE[:, 1] + 1e9j, "channel 2 is off centre"),
        (np.full(2000, 0.25), "channel 2 is stuck at 0.25"),
        (np.rint(300 * NOISE[:, 1]) % 2**14 / 2**15, "channel 2 is heaped.*--code-bits 14"),
        (np.rint(30 * NOISE[:, 1]) % 256 - 128, "channel 2 is heaped.*--code-bits 8"),
    ],
    ids=range(5),
)
def test_a_faulty_channel_is_named_with_the_remedy(second, words):
    rows = np.c_[NOISE[:, 0], second, NOISE[:, 2]]
    rows[:400] = np.nan
    assert re.fullmatch(f"{words}.*", warnings_of(rows))


def test_sound_captures_get_no_warning():
    row_0, sine = np.c_[1, np.zeros((1, 2))], np.rint(127 * np.sin(np.arange(6000))).reshape(-1, 3)
    assert not warnings_of(NOISE + np.array([0, 9, 0]), offsets=np.array([0, 9, 0]))
    assert not warnings_of(NOISE + 1000, 1, constant_response=lambda: np.ones((1, 3)))
    assert not warnings_of(NOISE + 1000 * row_0, 1, constant_response=lambda: row_0)
    for rows in (sine, 127 * np.sign(sine), 0 * NOISE, NOISE[:9] + 9):
        assert not warnings_of(rows)
