import base64
import shlex
from html.parser import HTMLParser

import numpy as np
import pytest
from views.made_stores import stream_store, tone

from rmpi_pipeline import info, interpolate, open_store, report
from rmpi_pipeline.views.verdict import verdict_on

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append((self.tags[-1][0] if self.tags else "", data))

    def text_in(self, tag):
        return [text for name, text in self.texts if name == tag and text.strip()]


def test_names_and_metadata_stay_text_and_nothing_is_fetched(tmp_path):
    store = tmp_path / f"{MARKUP}.zarr"
    attributes = {"warnings": [MARKUP], "settings": {MARKUP: MARKUP}, "source": {"options": {"columns": [MARKUP]}}}
    stream_store(store, tone(), command=["rmpi", "reconstruct", MARKUP], **attributes)
    page = Page(report([store, store], tmp_path / "a.html", title=MARKUP))
    for tag in ("title", "h1", "h2", "a", "li", "th", "td"):
        assert any(MARKUP in text for text in page.text_in(tag)), tag
    assert shlex.split(page.text_in("pre")[0])[:3] == ["rmpi", "reconstruct", MARKUP]
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert [base64.b64decode(each.removeprefix("data:image/png;base64,"))[:4] for each in sources] == [b"\x89PNG"] * 2
    assert all(attributes.get("href", "#").startswith("#") for _, attributes in page.tags)


def test_a_folder_is_a_batch_and_an_unfinished_run_is_flagged(tmp_path, rmpi):
    stream_store(tmp_path / "runs/a.zarr", tone(), final=0)
    interpolate(np.random.default_rng(0).normal(size=(8, 32)), tmp_path / "runs/b.zarr", workers=1)
    (tmp_path / "runs/notes").mkdir()
    done = rmpi("report", tmp_path / "runs", "-o", tmp_path / "a.html")
    assert (done.status, done.err) == (0, "")
    page = Page(tmp_path / "a.html")
    assert [name[-6:] for name in page.text_in("a")] == ["a.zarr", "b.zarr"]
    assert page.text_in("strong") == [
        "2 of the 2 runs need your attention.",
        "The run is unfinished.",
        "No trace was filled.",
    ]
    assert ["incomplete" in text for text in page.text_in("li")] == [True]


@pytest.mark.parametrize(
    ("attributes", "level", "words"),
    [
        ({}, "sound", "about 1% of the signal"),
        ({"estimated_snr_db": None, "warnings": ["no bound"]}, "bad", "grade is withheld"),
        ({"estimated_snr_db": 9.9}, "bad", "Do not trust"),
        ({"estimated_snr_db": -3.0}, "bad", "as large as the signal"),
        ({"estimated_snr_db": 12.0, "estimated_snr_interval_db": [8.0, 16.0]}, "doubtful", "above 8.0 dB"),
        ({"warnings": ["aliases"]}, "doubtful", "Read the warnings"),
        ({"clipped": 7}, "doubtful", "7 clipped"),
        ({"gaps": [(8, 16)]}, "doubtful", "with care"),
    ],
)
def test_the_verdict_is_sound_only_if_nothing_is_in_doubt(tmp_path, attributes, level, words):
    verdict = verdict_on(info(stream_store(tmp_path / "a.zarr", tone(100), **attributes)))
    assert verdict.level == level and words in " ".join([verdict.headline, *verdict.reasons])


@pytest.mark.parametrize(
    ("raw", "gained", "suspects", "level"),
    [
        (25, 15, None, "sound"),
        (25, 4, None, "doubtful"),
        (25, 15, 2, "doubtful"),
        (2, 15, None, "bad"),
        (None, None, None, "bad"),
    ],
)
def test_the_verdict_on_traces_goes_by_the_worse_estimate(raw, gained, suspects, level):
    facts = {"kind": "seismic", "complete": True, "traces": 9, "filled_traces": 3, "suspect_traces": suspects}
    assert verdict_on(facts | {"estimated_snr_db": raw, "estimated_gained_snr_db": gained}).level == level


def test_the_verdict_comes_first_and_the_fingerprint_is_folded_away(tmp_path):
    store = stream_store(tmp_path / "a.zarr", tone(100), settings={"tuning": 0.3})
    shown, folded = report(store, tmp_path / "a.html").read_text("utf-8").split("<details>")
    assert shown.index("found no fault") < shown.index("<img") < shown.index("48 kHz")
    assert all(word in folded and f">{word}<" not in shown for word in ("fingerprint", "tuning"))


def test_a_bad_store_leaves_the_old_report(tmp_path, rmpi):
    (tmp_path / "a.html").write_text("old")
    store = stream_store(tmp_path / "a.zarr", tone())
    assert rmpi("report", store, tmp_path / "none.zarr", "-o", tmp_path / "a.html", "--overwrite").status == 2
    assert (tmp_path / "a.html").read_text() == "old"


def test_the_command_in_a_report_reproduces_the_run(tmp_path, rmpi, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rmpi("simulate", "tones", "--device", "caltech", "-o", "my capture.npy", "--samples", 20_000)
    assert rmpi("reconstruct", "my capture.npy", "--device", "caltech", "--window", 512, "-o", "a.zarr").status == 0
    assert rmpi("report", "a.zarr").out == "a.html\n"
    words = shlex.split(Page(tmp_path / "a.html").text_in("pre")[0])
    assert words[0] == "rmpi" and rmpi(*words[1:]).status == 0
    np.testing.assert_array_equal(open_store(words[-1]).read(), open_store("a.zarr").read())
