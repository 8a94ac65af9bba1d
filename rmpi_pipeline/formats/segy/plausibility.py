"""Telling from the samples themselves which format they are in, since many files give the wrong code."""

import numpy as np

from rmpi_pipeline.formats.segy.samples import FORMATS, IBM, Order, decode, unpack

BLOCK = 8  # samples that share one amplitude
PREDICTOR_ORDER = 4
FEWEST_SAMPLES = 400  # fewer cannot overrule a header
NORMALISED_BITS = 0.4  # per sample: the evidence that IBM floats are, or are not, normalised
CLEAR_BITS = 0.5  # per sample: how much better another format must explain the bytes


def likeliest_code(rows: np.ndarray, stated: int, order: Order) -> int:
    """The format, of the same size as the stated one, in which the bytes (traces, n) look most like waveforms."""
    size = FORMATS[stated][1]
    words = rows.reshape(len(rows), -1, size)
    changes = (words[:, 1:] != words[:, :-1]).any(2)
    if changes.sum() < FEWEST_SAMPLES or words.shape[1] < 2 * BLOCK + PREDICTOR_ORDER:
        return stated
    rows = rows[changes.any(1)]
    bits = {code: _bits_per_sample(rows, code, order) for code, (_, width) in FORMATS.items() if width == size}
    if IBM in bits:
        # Nearly every writer normalises IBM floats, while one IEEE float in 16 reads as an unnormalised one.
        fractions = unpack(rows, "u", 4, order) & 0xFFFFFF
        bits[IBM] += NORMALISED_BITS if ((fractions > 0) & (fractions < 2**20)).mean() > 0.005 else -NORMALISED_BITS
    # Formats that tie, as signed and unsigned do on small positive numbers, go by the standard's order.
    best = next(code for code in bits if bits[code] <= min(bits.values()) + 0.01)
    return best if bits[best] < bits[stated] - CLEAR_BITS else stated


def _bits_per_sample(rows: np.ndarray, code: int, order: Order) -> float:
    """The length of the samples under linear predictive coding: log2(prediction error / step between values).

    A wrong format bends or tears the waveform, which a linear predictor cannot follow. Counting in each format's own
    steps makes the lengths comparable, since each is then the length of the same bytes.
    """
    kind, size = FORMATS[code]
    values = decode(rows, code, order).astype(float)
    is_valid = np.isfinite(values) & (abs(values) < 1e100)
    values = np.where(is_valid, values, 0)
    steps = np.ones_like(values)
    if code == IBM:
        steps = np.ldexp(steps, 4 * (unpack(rows, "u", 4, order) >> 24 & 0x7F).astype(int) - 280)
    elif kind == "f":
        with np.errstate(over="ignore"):
            steps = np.spacing(abs(values).astype(f"f{size}")).astype(float)
    blocks = (values.shape[1] - PREDICTOR_ORDER) // BLOCK

    def in_blocks(array: np.ndarray) -> np.ndarray:
        lagged = np.lib.stride_tricks.sliding_window_view(array, PREDICTOR_ORDER + 1, 1)
        return lagged[:, : blocks * BLOCK].reshape(-1, BLOCK, PREDICTOR_ORDER + 1)

    lagged = in_blocks(values)
    balanced = (lagged / (abs(lagged).max((1, 2), keepdims=True) + 1e-300)).reshape(-1, PREDICTOR_ORDER + 1)
    predictor = np.linalg.lstsq(balanced[:, :-1], balanced[:, -1])[0]
    error = abs(lagged[..., -1] - lagged[..., :-1] @ predictor).mean(1, keepdims=True)
    bits = np.clip(np.log2(error + 1e-300) - np.log2(in_blocks(steps)[..., -1]), 0, 8 * size)
    is_counted = in_blocks(rows.reshape(len(rows), -1, size).max(2) > 0)[..., -1]  # zero is zero in every format
    return float(np.where(in_blocks(is_valid)[..., -1], bits, 8 * size)[is_counted].sum() / max(is_counted.sum(), 1))
