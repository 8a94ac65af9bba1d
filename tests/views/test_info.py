import json

import numpy as np
import pytest
from formats.capture_files import RATE, SAVERS
from views.made_stores import stream_store, tone

from rmpi_pipeline import info, load_device, simulate
from rmpi_pipeline.shipped import shipped_files


@pytest.mark.parametrize("name", ["a.csv", "utf16.dat", "a.wav", "a.sigmf", "a.mat", "a.h5"])
def test_json_gives_samples_channels_and_rate(tmp_path, rmpi, name):
    SAVERS[name][0](tmp_path / name)
    facts = json.loads(rmpi("info", tmp_path / name, "--json").out)
    assert (facts["type"], facts["samples"], facts["channels"], facts["sample_rate"]) == ("capture", 60, 4, RATE)


def test_a_raw_file_is_read_as_the_flags_say(tmp_path, rmpi):
    np.int16([0, 32767, -32768, 5, 6, 7]).tofile(tmp_path / "a.bin")
    refused = rmpi("info", tmp_path / "a.bin")
    assert refused.status == 2 and "--datatype" in refused.err
    facts = json.loads(
        rmpi("info", tmp_path / "a.bin", "--datatype", "ri16_le", "--channels", 2, "--verify", "--json").out
    )
    assert (facts["samples"], facts["channels"], facts["clipped"], facts["peak"]) == (3, 2, 2, 1)


def test_a_capture_shows_its_device_and_a_flipped_bit(tmp_path, rmpi):
    path = simulate("tones", "caltech", tmp_path / "a.sigmf-meta", samples=2000).capture
    facts = info(path, verify=True)
    assert (facts["checksum"], facts["faults"]) == ("matches", [])
    assert facts["device"]["fingerprint"] == load_device("caltech").fingerprint()
    data = bytearray(path.with_suffix(".sigmf-data").read_bytes())
    data[40] ^= 1
    path.with_suffix(".sigmf-data").write_bytes(data)
    done = rmpi("info", path, "--verify")
    assert done.status == 1 and "core:sha512" in done.err


def test_a_store_in_words_and_in_json(tmp_path, rmpi):
    store = stream_store(tmp_path / "a.zarr", tone(), gaps=[(8, 16)], final=15_000, warnings=["bell\a \x1b[2J" * 30])
    facts = json.loads(rmpi("info", store, "--json").out)
    assert (facts["samples"], facts["complete"], facts["gaps"]) == (15_000, False, [[8, 16]])
    assert facts == info(store)
    text = rmpi("info", store).out
    assert "48 kHz" in text and "312.5 ms" in text and "40.0 dB" in text and "\x1b" not in text
    assert all(len(line) <= 80 for line in text.splitlines() if "a.zarr" not in line)


@pytest.mark.parametrize("array", ["signal", "window_outcome"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[::-1])])
def test_verify_names_a_missing_or_damaged_chunk(tmp_path, rmpi, array, damage):
    store = stream_store(tmp_path / "a.zarr", tone())
    assert rmpi("info", store, "--verify").status == 0
    damage(next(path for path in (store / array).rglob("*0") if path.is_file()))
    done = rmpi("info", store, "--verify", "--json")
    assert done.status == 1 and array in done.err and len(json.loads(done.out)["faults"]) == 1


def test_seismic_files_and_stores(tmp_path, rmpi):
    rmpi("simulate", "gather", "--device", "traces-regular", "-o", tmp_path / "a.sgy")
    rmpi("interpolate", tmp_path / "a.sgy", "-o", tmp_path / "a.zarr", "--method", "linear", "--workers", 1)
    file, store = info((tmp_path / "a.sgy").rename(tmp_path / "unnamed")), info(tmp_path / "a.zarr")
    assert file["type"] == "seismic file"
    assert file["dead_traces"] == store["filled_traces"] == file["traces"] // 2


def test_every_shipped_file_is_listed_and_means_the_same_once_copied(tmp_path, rmpi):
    listed = json.loads(rmpi("info", "--json").out)
    for kind in ("devices", "configs"):
        assert set(listed[kind]) == set(shipped_files(kind))
        for name, summary in listed[kind].items():
            assert summary and info(name)["type"] == kind[:-1]
            assert rmpi("info", name, "--copy", tmp_path).status == 0
            assert info(tmp_path / f"{name}.toml") | {"path": name} == info(name)
    assert "--overwrite" in rmpi("info", "caltech", "--copy", tmp_path).err


def test_a_config_is_checked(tmp_path, rmpi):
    (tmp_path / "a.toml").write_text("window = 512")
    assert info(tmp_path / "a.toml")["settings"]["window"] == 512
    (tmp_path / "a.toml").write_text("windwo = 512")
    done = rmpi("info", tmp_path / "a.toml")
    assert done.status == 2 and "windwo" in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [("caltek", "'caltech'"), ("none.csv", "no such file"), ("none.zarr", "no such store"), (".", "not a store")],
)
def test_what_is_not_there_is_named(tmp_path, rmpi, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").touch()
    done = rmpi("info", words)
    assert done.status == 2 and message in done.err
