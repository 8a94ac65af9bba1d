"""The SNR that each named dictionary reaches.

python benchmarks/stream_solvers.py
"""

from papers_common import heading, row, snr_db

from rmpi_pipeline import reconstruct
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.hardware.simulation.scenes import make_scene

DICTIONARIES = ("gabor", "wavelet", "undecimated-wavelet", "total-variation")


def dictionaries() -> None:
    heading("Scene and device", *(f"`{name}`" for name in DICTIONARIES))
    for scene, device in (("steps", "caltech"), ("steps", "audio-4x"), ("ecg", "audio-4x")):
        truth = make_scene(scene).between(0, 64_000)
        capture = measure(truth, device, snr_db=60)
        signals = (reconstruct(capture, device=device, dictionary=name, workers=1).signal for name in DICTIONARIES)
        row(f"`{scene}`, `{device}`", *(f"{snr_db(truth, signal):.1f} dB" for signal in signals))


if __name__ == "__main__":
    dictionaries()
