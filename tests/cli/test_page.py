"""What each pick stands for, and summary.html."""

import base64
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.spatial.distance import cdist

from tests.vision.samples import noise, save, scene
from torchfantom import Modular, greedy
from torchfantom.cli import report
from torchfantom.cli.page import PICK_SIDE, page
from torchfantom.cli.sources import Source
from torchfantom.cli.summary import Settings, Summary
from torchfantom.vision.pictures import to_jpeg

PHONE = {"width": 360, "height": 700}


@pytest.fixture
def tab():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip(f"needs a browser on the PATH: {', '.join(names)}")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield browser.new_page(viewport=PHONE)


def test_each_item_counts_for_its_nearest_pick_in_the_record_and_on_the_sheet(run, arrays, monkeypatch):
    tiles, draw = [], report.contact_sheet
    monkeypatch.setattr(report, "contact_sheet", lambda groups, *rest: tiles.extend(groups[""]) or draw(groups, *rest))
    embeddings = arrays["embeddings"] - 0.5
    np.savez("set.npz", images=arrays["images"], embeddings=embeddings)
    record = run("set.npz", "--size", 3).record
    counts = np.bincount(cdist(embeddings, embeddings[record["indices"]], "cosine").argmin(1)).tolist()
    assert record["represents"] == counts
    assert [tile.count for tile in tiles] == counts


@pytest.mark.skipif(os.name != "posix", reason="needs any character in a file's name")
def test_in_a_browser_each_pick_opens_to_its_pictures_and_names_stay_text(run, tab):
    folder = "<i>trip & 'co'"
    groups = [
        [f'<b id="x">写真/{number} <img src=x onerror=alert(1)>&amp;.png' for number in range(3)],
        [f"<!-- 사진/{'long' * 50}{number}.png" for number in range(2)],
    ]
    for seed, names in enumerate(groups):
        for name in names:
            save(Path(folder, name), scene(seed))
    result = run(folder, "--model", "pixels", "--per-group", 1)
    alone = Path(shutil.copy("out/summary/summary.html", "alone.html")).resolve().as_uri()
    requests = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(alone)

    assert tab.title() == tab.inner_text("h1") == f"2 of 5 images in {folder}"
    assert "at most 1 per category" in tab.inner_text("header") and "optimal" in tab.inner_text("header")
    assert tab.locator("h2").all_inner_texts() == ["<!-- 사진", '<b id="x">写真']
    for pick, seed in zip(tab.locator("details").all(), (1, 0), strict=True):
        picture = pick.locator("figure img").first
        assert not picture.is_visible()
        pick.locator("summary").click()
        assert picture.is_visible() and picture.evaluate("image => image.naturalWidth") > 0
        shown = Image.open(io.BytesIO(base64.b64decode(picture.get_attribute("src").partition(",")[2])))
        assert np.abs(np.asarray(shown, int) - scene(seed)).mean() < 10
        chosen = pick.locator("summary span").inner_text()
        assert chosen in result.record["files"]
        assert sorted([chosen, *pick.locator("figcaption").all_inner_texts()]) == groups[seed]
    assert tab.locator("i, #x, script, [onerror]").count() == 0
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert [url for url in requests if not url.startswith("data:")] == [alone]


def test_in_a_browser_each_row_opens_to_its_rows_and_text_stays_text(run, tab):
    texts = ["<script>alert(1)</script> &amp;", "</ul><img src=x onerror=alert(1)>", "long" * 60, "שלום <i>עולם"]
    vectors = ["1 0.3", "1 0", "1 -0.4", "-1 0"]
    rows = [f"{text},<i>kind,{vector}" for text, vector in zip(texts, vectors, strict=True)]
    Path("t.csv").write_text("\n".join(["text,kind,v", *rows]), "utf-8")
    run("t.csv", "--text", "text", "--embedding", "v", "--group", "kind", "--size", 2)
    tab.goto(Path("out/summary/summary.html").resolve().as_uri())

    assert tab.inner_text("h1") == "2 of 4 rows in t.csv"
    assert tab.locator("summary div").all_inner_texts() == [texts[1], texts[3]]
    assert not tab.locator("li").first.is_visible()
    tab.locator("summary").first.click()
    assert tab.locator("li").all_inner_texts() == [f"{texts[row]} #{row} · <i>kind" for row in (0, 2)]
    assert tab.locator("i, img, script").count() == 0
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@pytest.mark.parametrize("picks", [2, 200])
def test_the_page_of_50000_photos_is_a_few_megabytes(picks):
    count, picture = 50_000, Image.fromarray(noise(0, PICK_SIDE // 2, PICK_SIDE // 2))
    files = [f"2024/a long name for a long holiday/IMG_{row:05}.jpg" for row in range(count)]
    source = Source(Path("photos"), files, previews=[to_jpeg(picture)] * count)
    members = {row: np.arange(picks + row, count, picks) for row in range(picks)}
    summary = Summary(source, Settings(source="", device="cpu"), greedy(Modular([1.0] * picks)), None, members, False)
    text = page(summary, "photos", dict.fromkeys(members, picture))
    assert 2e6 < len(text.encode()) < 5.5e6
    assert all("<figure>" in pick for pick in text.split("<details>")[1:])
