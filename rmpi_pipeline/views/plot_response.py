"""A calibration's fitted response, beside the nominal one."""

import numpy as np
from matplotlib.ticker import EngFormatter

from rmpi_pipeline.hardware.calibration.result import Calibration
from rmpi_pipeline.views.figure import GREY, Picture, decibels

_DEPTH_DB, _PASSBAND_DB = 80, 6
_MOST_NAMED_CHANNELS = 10


def draw_responses(calibration: Calibration, title: str | None) -> Picture:
    hz, nominal, fitted = calibration.responses()
    picture = Picture((13, 4.5))
    picture.head(
        title
        or f"Fitted response: {calibration.model} model, with an SNR of {calibration.snr_db:.1f} dB on held-back rows"
    )
    whole, passband, delay = picture.subplots(1, 3)
    inside = (abs(fitted) >= abs(fitted).max(1, keepdims=True) / 10 ** (_PASSBAND_DB / 20)).any(0)
    near = slice(0, int(np.flatnonzero(inside)[-1]) + 2)
    above_coupling = slice(near.stop // 20, near.stop)  # a high-pass would dwarf the rest
    for responses, style in ((nominal, {"color": GREY, "linestyle": "--"}), (fitted, {})):
        for channel, response in enumerate(responses):
            named = f"channel {channel + 1}" * (channel < _MOST_NAMED_CHANNELS)
            label = "nominal" * (not channel) if style else named
            whole.plot(hz, decibels(abs(response) ** 2), label=label or None, **style)
            passband.plot(hz[near], decibels(abs(response[near]) ** 2), **style)
            seconds = -np.gradient(np.unwrap(np.angle(response)), 2 * np.pi * hz)
            delay.plot(hz[above_coupling], seconds[above_coupling], **style)
    top = float(decibels(max(abs(nominal).max(), abs(fitted).max()) ** 2))
    whole.set(ylim=(top - _DEPTH_DB, top + 3), ylabel="Gain (dB)", title="Gain")
    passband.set(ylabel="Gain (dB)", title="Passband")
    delay.set(ylabel="Delay", title="Group delay")
    delay.yaxis.set_major_formatter(EngFormatter("s"))
    for axes in (whole, passband, delay):
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
        axes.locator_params("x", nbins=5)
        axes.set_xlabel("Frequency")
        axes.grid(alpha=0.3)
    whole.legend(fontsize=9, ncols=1 + (len(fitted) > 4))
    return picture
