"""The demonstration: a built-in scene goes through a device and comes back, with a picture beside the truth."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.hardware.simulation.scenes import make_scene
from rmpi_pipeline.hardware.simulation.simulate import simulate
from rmpi_pipeline.kernels.gabor import gabor_transform
from rmpi_pipeline.stream.api import reconstruct
from rmpi_pipeline.views.figure import Picture, decibels, snr_db
from rmpi_pipeline.views.plot import plot

SAMPLES, ATOM, LIMITS_DB = 4_000_000, 4096, (-80, -40)
SHOWN = 1 << 19  # samples: long enough for five hopping pulses, and short enough to see them
_OURS = {
    "radar.sigmf-meta",
    "radar.sigmf-data",
    "radar.zarr",
    "radar.png",
    "decimated.sgy",
    "filled.zarr",
    "seismic.png",
}


@dataclass(frozen=True)
class Demo:
    description: str
    snr_db: float  # against the truth
    estimated_snr_db: float | None
    estimated_snr_interval_db: tuple[float | None, float | None] | None
    samples_per_second: float
    store: Path
    picture: Path


def demo(folder: str | os.PathLike[str] = "rmpi-demo", *, seismic: bool = False) -> Demo:
    """Runs the radar demonstration, or the seismic one. `folder` must be new, or hold nothing but earlier demos."""
    folder = Path(folder)
    if folder.is_file() or {path.name for path in folder.glob("[!.]*")} - _OURS:
        raise InputError(f"{folder}: holds files that the demo did not write; name a new folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    return _seismic(folder) if seismic else _radar(folder)


def _radar(folder: Path) -> Demo:
    capture, store, picture = (folder / f"radar.{suffix}" for suffix in ("sigmf-meta", "zarr", "png"))
    device = simulate("radar", "caltech", capture, samples=SAMPLES, overwrite=True).device
    truth = make_scene("radar", device.nyquist_rate).between(0, SAMPLES)
    reconstruct(measure(truth[:50_000], device), device=device)  # so that compiling does not count in the rate
    summary = reconstruct(capture, store, overwrite=True)
    quality = float(snr_db(np.sum(truth**2), np.sum((truth - summary.signal) ** 2)))
    compression = f"{device.block_size / device.width:g} times fewer samples"
    panels = {"Truth": truth, f"Recovered from {compression}, at {quality:.0f} dB": summary.signal}
    with atomic_output(picture, overwrite=True) as partial:
        partial.write_bytes(_spectrograms(panels, device.nyquist_rate).encoded())
    description = f"a tone and two radars, 40 and 60 dB below it, through the Caltech RMPI ({compression})"
    estimate = summary.estimated_snr_db, summary.estimated_snr_interval_db
    return Demo(description, quality, *estimate, summary.samples_per_second, store, picture)


def _spectrograms(signals: dict[str, np.ndarray], rate: float) -> Picture:
    frame = gabor_transform(ATOM, ATOM // 4, 1, np.dtype(float))
    levels = [decibels(abs(frame.analyse(signal[None, :SHOWN])) ** 2) for signal in signals.values()]
    picture, peak = Picture((11, 4.2)), levels[0].max()
    panels = picture.subplots(1, 2, sharex=True, sharey=True)
    for axes, title, level in zip(panels, signals, levels, strict=True):
        # The strongest of every eight bins, since a line thinner than a pixel would fade.
        shown = level.reshape(len(level), -1, 8).max(2).T - peak
        extent = (0, SHOWN / rate * 1e6, 0, rate / 2e9)
        image = axes.imshow(shown, "magma", clim=LIMITS_DB, origin="lower", aspect="auto", extent=extent)
        axes.set(title=title, xlabel="Time (\N{MICRO SIGN}s)")
    panels[0].set_ylabel("Frequency (GHz)")
    picture.colorbar(image, ax=panels, label="dB relative to the tone", extend="max")
    return picture


def _seismic(folder: Path) -> Demo:
    from rmpi_pipeline.seismic.demo import run_demo

    run, picture = run_demo(folder), folder / "seismic.png"
    plot(run.store, picture, truth=run.truth, overwrite=True)
    description = (
        f"a synthetic shot with {(~run.live).sum()} of {len(run.live)} traces removed "
        f"(linear interpolation gives {run.linear_snr_db:.1f} dB)"
    )
    return Demo(description, run.snr_db, run.estimated_snr_db, None, run.truth.size / run.seconds, run.store, picture)
