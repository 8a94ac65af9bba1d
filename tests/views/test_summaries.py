import numpy as np

from rmpi_pipeline.cli.summary import conclude
from rmpi_pipeline.stream.summary import Summary


def test_a_crowded_summary_fits_a_terminal_and_its_speed_is_no_sample_rate(capsys):
    shares = dict.fromkeys(("gabor", "undecimated-wavelet:haar", "gabor+total-variation", "gabor+impulses"), 0.25)
    counts = {"samples": 5 * 10**9, "resumed_from": 10**9, "missing": 10**6, "clipped": 10**6, "gaps": 1000}
    grade = {"estimated_snr_db": 30.0, "estimated_snr_interval_db": (27.0, 35.0), "noise_level": 1.2e-5}
    conclude(
        Summary(output="a.zarr", sample_rate=5e9, seconds=1e3, warnings=(), dictionaries=shares, **counts, **grade),
        None,
    )
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80 and all(name in "".join(lines) for name in shares)
    assert lines[-1] == "run time       1000.00 s (4,000,000 samples computed per second)"


def test_a_seismic_summary_fits_a_terminal_for_one_file_and_for_a_batch(tmp_path, rmpi, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"survey-2019-line-{line}-shots-before-stack.npy" for line in (1, 2)]
    for name in names:
        np.save(name, np.float32([np.arange(16) * (trace != 2) for trace in range(5)]))
    for inputs, output in ((names[:1], "one-line-with-its-traces-filled.npy"), (names, "filled")):
        said = rmpi("interpolate", *inputs, "-o", output, "--method", "linear", "--workers", 1).out
        assert max(map(len, said.splitlines())) <= 80
        assert all(text in said for text in (*inputs, output, "5 traces"))
