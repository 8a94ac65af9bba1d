"""pgcg on complex frequency slices with 60% of the traces, in curvelets: cold starts against warm ones.

python benchmarks/seismic_slices.py VOLUME    # a 3-D SEG-Y or .npy file without missing traces
"""

import sys

import numpy as np
from seismic import middle, snr_db

from rmpi_pipeline import interpolate, solve
from rmpi_pipeline.dictionaries import Curvelet
from rmpi_pipeline.operators import Mask
from rmpi_pipeline.seismic.methods.linear import fill_linear
from rmpi_pipeline.seismic.methods.sparse import carry_over

SLICES = 4
WEIGHT = 0.05  # of the weight at which the solution becomes zero


def main(path: str) -> None:
    spectra = np.fft.rfft(middle(interpolate(path, method="linear").signal, (64, 64, 512)))
    strongest = int((abs(spectra) ** 2).sum((0, 1))[:-SLICES].argmax())
    live = np.random.default_rng(0).random(spectra.shape[:2]) < 0.6
    frame = Curvelet(live.shape, is_complex=True)
    sensing, previous = Mask(live.shape, live) @ frame, None
    print("| Frequency bin | Cold: products | SNR | Warm: products | SNR |\n|---|---|---|---|---|")
    for frequency in range(strongest, strongest + SLICES):
        image = spectra[..., frequency]
        weight = WEIGHT * abs(sensing.adjoint(image[live])).max()
        guess = frame.adjoint(fill_linear(image[..., None], live)[..., 0])
        starts = [None] if previous is None else [None, carry_over(previous, guess)]
        runs = [solve(sensing, image[live], weight, method="pgcg", x0=start, tol=1e-2) for start in starts]
        cells = [f"{run.products} | {snr_db(image[~live], frame.forward(run.x)[~live]):.1f}" for run in runs]
        print(f"| {frequency} | {cells[0]} | {cells[1] if previous is not None else '| '} |", flush=True)
        previous = runs[-1].x


if __name__ == "__main__":
    main(sys.argv[1])
