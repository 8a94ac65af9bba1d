import re

import pytest


def test_the_demo_reports_its_true_snr_and_can_be_run_again(rmpi, tmp_path):
    with pytest.MonkeyPatch.context() as patch:  # an earlier run, which may be short
        for name in ("SAMPLES", "SHOWN"):
            patch.setattr(f"rmpi_pipeline.views.demo.{name}", 20_000)
        assert rmpi("demo", "-o", tmp_path).status == 0
    for flags, picture, least in ((("--seismic",), "seismic.png", 20), ((), "radar.png", 60)):
        done = rmpi("demo", "-o", tmp_path, *flags)
        assert (done.status, done.err) == (0, "")
        assert float(re.search(r"true SNR +([\d.]+) dB", done.out)[1]) > least
        assert all(len(line) <= 80 for line in done.out.splitlines() if tmp_path.name not in line)
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_the_demo_keeps_out_of_a_folder_in_use(rmpi, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    done = rmpi("demo", "-o", tmp_path)
    assert done.status == 2 and "name a new folder" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
