import re
from itertools import count, pairwise
from urllib.parse import unquote, urlsplit

import pytest
from docs_support import PAGES, name_of, tokens_of


def anchors_of(page):
    """As GitHub makes them from the headings, with a number on each repeat."""
    tokens, anchors = tokens_of(page), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            stem = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            choices = (f"{stem}-{repeat}" if repeat else stem for repeat in count())
            anchors.add(next(choice for choice in choices if choice not in anchors))
    return anchors


def links_of(page):
    children = [child for token in tokens_of(page) for child in token.children or ()]
    links = [child.attrs.get("href") or child.attrs.get("src") for child in children]
    return [link for link in links if link and not urlsplit(link).scheme]


def resolves(page, link):
    path, _, anchor = unquote(link).partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_relative_links_resolve(page):
    assert [link for link in links_of(page) if not resolves(page, link)] == []


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    good, bad = ["#rmpi-info-v1", "page.md#rmpi-info-v1-1"], ["#rmpi", "absent.md"]
    links = " ".join(f"[link]({link})" for link in [*good, *bad, "https://example.org"])
    page.write_text(f"# `rmpi info`, v1\n# `rmpi info`, v1\n{links} ![picture](absent.png)\n")
    assert [link for link in links_of(page) if not resolves(page, link)] == [*bad, "absent.png"]
