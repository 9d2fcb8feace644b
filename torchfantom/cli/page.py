"""summary.html: one page with no script and no outside file, on which each pick opens to what it stands for."""

import base64
import html
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from PIL import Image

from torchfantom.cli import wording
from torchfantom.cli.console import visible
from torchfantom.cli.summary import Summary
from torchfantom.vision.pictures import PREVIEW_SIDE, to_jpeg

FORMAT_VERSION = 1
PICK_SIDE = 400

# What the page may spend on the picks' pictures, on the other pictures, and on names that have no picture.
_PICK_BYTES = 1_000_000
_PICTURE_BYTES = 3_000_000
_NAME_BYTES = 600_000
_SIZE_SAMPLES = 32
_ROW_BYTES = 3_000_000  # likewise, on the rows of a table
_PICK_LETTERS = 1000
_ROW_LETTERS = 300

_HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="format_version" content="{FORMAT_VERSION}">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
"""
_STYLE = """<style>
:root { color-scheme: light dark; --page: #f3f4f6; --card: #fff; --edge: #dcdfe4; --ink: #1b2230; --faint: #5d667a }
@media (prefers-color-scheme: dark) {
  :root { --page: #14171c; --card: #1e222a; --edge: #343a46; --ink: #e8eaee; --faint: #9aa3b5 }
}
body { max-width: 76rem; margin: auto; padding: 1rem; font: 15px/1.4 system-ui, sans-serif; overflow-wrap: anywhere;
  background: var(--page); color: var(--ink) }
h1 { font-size: 1.6rem; margin: .6rem 0 }
h2 { font-size: 1.1rem; margin: 0 0 .5rem }
header p { margin: .2rem 0 }
p, figcaption, summary span { color: var(--faint) }
main { display: flex; flex-wrap: wrap; gap: 1.4rem 2rem; margin-top: 1.4rem }
section { max-width: 100% }
section:has([open]) { width: 100% }
.picks { display: flex; flex-wrap: wrap; gap: .6rem; align-items: start }
details { box-sizing: border-box; width: min(11rem, 50vw - 1.9rem); padding: .5rem; border: 1px solid var(--edge);
  border-radius: .5rem; background: var(--card) }
details[open] { width: 100% }
summary { cursor: pointer; list-style: none; font-size: .85rem }
summary::-webkit-details-marker { display: none }
summary > * { display: block }
summary b::before { content: "▸ " }
[open] summary b::before { content: "▾ " }
img { display: block; width: 100%; aspect-ratio: 1; object-fit: contain; background: var(--page); margin-bottom: .3rem }
[open] summary img { width: auto; height: 16rem; max-width: 100%; aspect-ratio: auto }
.members { display: grid; grid-template-columns: repeat(auto-fill, minmax(5.6rem, 1fr)); gap: .5rem }
figure { margin: 0; font-size: .72rem }
details p { margin: .7rem 0; font-size: .85rem }
.rows { display: block; max-width: 52rem }
.rows section { margin-bottom: 1.2rem }
.rows details { width: 100%; padding: .6rem .8rem }
.rows summary div { font-size: 1rem; margin-bottom: .2rem }
.rows summary span, .rows summary b { display: inline; margin-right: .6rem }
ul { margin: 0; padding: 0; list-style: none; font-size: .9rem }
li { padding: .3rem 0; border-top: 1px solid var(--edge) }
li small { color: var(--faint) }
</style>
"""


def page(summary: Summary, headline: str, pictures: Mapping[int, Image.Image]) -> str:
    """The whole page. `pictures` has one for each chosen row, or none at all."""
    is_table = summary.source.table is not None
    cards = dict(zip(summary.rows, _row_cards(summary) if is_table else _picture_cards(summary, pictures), strict=True))
    parts = [_HEAD, f"<title>{html.escape(visible(headline))}</title>", _STYLE, _header(summary, headline)]
    parts.append("<main class=rows>" if is_table else "<main>")
    for category, rows in summary.by_category().items():
        parts.append(f"<section>{f'<h2>{_text(category)}</h2>' if category else ''}<div class=picks>")
        for row in rows:
            face, content = cards[row]
            label = f"{face}<span>{_text(summary.source.name(row))}</span><b>stands for {summary.represents(row):,}</b>"
            content = content if len(summary.members[row]) else "<p>It stands only for itself.</p>"
            parts.append(f"<details><summary>{label}</summary>{content}</details>")
        parts.append("</div></section>")
    return "\n".join([*parts, "</main>\n</html>\n"])


def _picture_cards(summary: Summary, pictures: Mapping[int, Image.Image]) -> Iterator[tuple[str, str]]:
    """For each pick, what its card shows, and what that opens to."""
    most_named = _most(summary, _NAME_BYTES, lambda row: f"{_text(summary.source.name(row))}, ")
    most_shown = _most(summary, _PICTURE_BYTES, lambda row: _figure(summary, row)) if pictures else 0
    for row, members in summary.members.items():
        picture = _pick_picture(pictures[row], _PICK_BYTES / len(pictures)) if pictures else ""
        yield picture, _figures(summary, members, most_shown, most_named)


def _row_cards(summary: Summary) -> Iterator[tuple[str, str]]:
    """Likewise for a table."""
    most_shown = _most(summary, _ROW_BYTES, lambda row: _list_item(summary, row))
    for row, members in summary.members.items():
        shown = _spread(members, most_shown).tolist()
        items = "".join(_list_item(summary, member) for member in shown)
        text = _text(summary.source.excerpt(row, _PICK_LETTERS))
        yield f"<div>{text}</div>", f"{_lead(len(shown), len(members))}<ul>{items}</ul>"


def _most(summary: Summary, allowance: int, markup: Callable[[int], str]) -> int:
    """How many rows each pick may show, if the markup of all is to fit into so many bytes."""
    samples = _spread(np.arange(len(summary.source)), _SIZE_SAMPLES).tolist()
    row_bytes = float(np.mean([len(markup(row).encode()) for row in samples]))
    return _fair_share([len(rows) for rows in summary.members.values()], allowance / row_bytes)


def _header(summary: Summary, headline: str) -> str:
    lines = [f"Limits: {_text(', '.join(wording.limits(summary)))}."]
    if certificate := wording.certificate(summary):
        lines.append(f"Certificate: {certificate}.")
    if left_out := wording.left_out(summary):
        lines.append(left_out)
    lines.append("Open a pick to see what it stands for." if summary.rows else "Nothing could be chosen.")
    return f"<header><h1>{_text(headline)}</h1>{''.join(f'<p>{line}</p>' for line in lines)}</header>"


def _figures(summary: Summary, rows: np.ndarray, most_shown: int, most_named: int) -> str:
    shown = _spread(rows, most_shown)
    rest = rows[~np.isin(rows, shown)]
    parts = []
    if len(shown):
        figures = "".join(_figure(summary, row) for row in shown.tolist())
        parts.append(f"{_lead(len(shown), len(rows))}<div class=members>{figures}</div>")
    if len(rest):
        names = [_text(summary.source.name(row)) for row in rest[:most_named].tolist()]
        if len(rest) > most_named:
            names.append(f"{len(rest) - most_named:,} more")
        parts.append(f"<p>{'Not shown' if len(shown) else 'The others, the most alike first'}: {', '.join(names)}</p>")
    return "".join(parts)


def _lead(shown: int, count: int) -> str:
    if count == 1:
        return "<p>The other one:</p>"
    share = f"{shown:,} of the" if shown < count else "The"
    return f"<p>{share} {count:,} others, from the most alike to the least:</p>"


def _list_item(summary: Summary, row: int) -> str:
    source = summary.source
    facts = " · ".join(filter(None, [source.name(row), source.category(row)]))
    return f"<li>{_text(source.excerpt(row, _ROW_LETTERS))} <small>{_text(facts)}</small></li>"


def _figure(summary: Summary, row: int) -> str:
    source = summary.source
    return f"<figure>{_image(source.preview(row))}<figcaption>{_text(source.name(row))}</figcaption></figure>"


def _pick_picture(picture: Image.Image, allowance: float) -> str:
    """At the largest size that fits its share of the page."""
    for side in (PICK_SIDE, PICK_SIDE // 2, PREVIEW_SIDE, PREVIEW_SIDE // 2):
        if len(tag := _image(to_jpeg(picture, side))) <= allowance:
            break
    return tag


def _image(jpeg: bytes) -> str:
    return f'<img alt="" src="data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}">'


def _text(text: str) -> str:
    """Any name as text alone, whose direction of writing does not spill over."""
    escaped = html.escape(visible(text)).replace("/", "/<wbr>")
    return escaped if escaped.isascii() else f"<bdi>{escaped}</bdi>"


def _spread(rows: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]


def _fair_share(counts: Sequence[int], total: float) -> int:
    """The highest cap on each of `counts` that keeps their sum within `total`."""
    caps = range(max(counts, default=0) + 1)
    return bisect_right(caps, total, key=lambda cap: np.minimum(counts, cap).sum()) - 1
