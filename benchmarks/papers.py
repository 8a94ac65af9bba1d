"""Reruns the experiments of the CGIST, NESTA and GPSR papers, and prints the tables of docs/reproduction.md.

python benchmarks/papers.py [EXPERIMENT...]    # all of them by default, in about ten minutes
"""

import sys

import numpy as np
import papers_cgist
import papers_gpsr
import papers_nesta

EXPERIMENTS = {
    "cgist": papers_cgist.table_1,
    "nesta-accuracy": papers_nesta.accuracy,
    "nesta-products": papers_nesta.products,
    "nesta-image": papers_nesta.image,
    "nesta-radar": papers_nesta.radar,
    "nesta-squares": papers_nesta.squares,
    "gpsr-figure-1": papers_gpsr.figure_1,
    "gpsr-continuation": papers_gpsr.continuation,
    "gpsr-scaling": papers_gpsr.scaling,
    "gpsr-deblurring": papers_gpsr.deblurring,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(EXPERIMENTS):
        raise SystemExit(f"unknown: {', '.join(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    for name in sys.argv[1:] or EXPERIMENTS:
        print(f"\n{name}: {EXPERIMENTS[name].__doc__}\n")
        EXPERIMENTS[name](np.random.default_rng(0))
