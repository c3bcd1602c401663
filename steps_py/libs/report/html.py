"""The page and its parts. Text is escaped here; `parts` and `figures` are HTML already."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from utils_py import __version__

# How every report begins. A file that begins otherwise is never overwritten.
START = '<!doctype html>\n<html lang="en" data-format="trisynth-report"'
_VERSION = 3
_SCRIPT = Path(__file__).with_name("lookup.js").read_text("utf-8")
# The browser runs no script of the page but that one, and refuses to load anything but the clips beside the file.
_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src 'self' file: blob:; "
    f"script-src 'self' file: 'sha256-{base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()}'"
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; margin: 0 auto; max-width: 72rem;
  padding: 1rem 1rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1rem; color: #56616b; margin-bottom: 0; }
h2 { font-size: 1.25rem; margin: 2.5rem 0 .25rem; padding-top: 1rem; border-top: 1px solid #d5dade; }
h3 { font-size: 1rem; margin: 1.5rem 0 .25rem; }
p { max-width: 48rem; margin: .5rem 0; }
#verdict { font-size: clamp(1.15rem, 3vw, 1.55rem); font-weight: 600; line-height: 1.3; max-width: 58rem; }
#verdict ~ p:not(.note) { font-size: 1.1rem; }
.marked { display: grid; grid-template-columns: 3.2rem 1fr; align-items: baseline; margin: .2rem 0; }
mark { background: #ffd9b8; border-bottom: 2px solid #b24700; white-space: pre-wrap; }
mark:empty { border-left: 2px solid #b24700; }
nav { display: flex; flex-wrap: wrap; gap: 0 1rem; font-size: .9rem; }
a { color: #0b62a4; }
.grid { display: grid; gap: 1rem 1.5rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 20rem), 1fr)); }
.pair { grid-template-columns: repeat(auto-fit, minmax(min(100%, 20rem), 28rem)); margin-bottom: 1rem; }
figure { margin: 0; min-width: 0; }
svg { width: 100%; height: auto; display: block; }
audio { width: 100%; height: 2.25rem; }
figcaption, figure summary, .note { font-size: .875rem; color: #56616b; }
.scroll { overflow-x: auto; margin: .75rem 0; background: linear-gradient(90deg, #fff0, #fff 50%) 100% / 3rem 100%
  no-repeat local, linear-gradient(90deg, #0000, #0004) 100% / 1rem 100% no-repeat; }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: left; border-bottom: 1px solid #e4e8eb; overflow-wrap: normal; }
td { white-space: nowrap; }
th { vertical-align: bottom; border-bottom-color: #56616b; }
td.better { color: #0b62a4; font-weight: 600; }
td.worse { color: #b24700; font-weight: 600; }
@media (max-width: 40rem) { table { font-size: .75rem; } th, td { padding: .2rem .3rem; } }
summary { cursor: pointer; }
details p { font: .8rem/1.5 ui-monospace, monospace; margin-left: 1rem; }
#look-up input { font: inherit; padding: .35rem .6rem; width: min(100%, 22rem); box-sizing: border-box; }
.suggestions { display: flex; flex-wrap: wrap; gap: .3rem; margin: .5rem 0; }
.suggestions button { font: inherit; font-size: .8rem; color: #0b62a4; background: #eef3f7; border: 0;
  border-radius: .25rem; padding: .15rem .5rem; cursor: pointer; }
.examples { display: grid; gap: 0 1.5rem; grid-template-columns: repeat(auto-fit, minmax(min(100%, 16rem), 1fr)); }
.examples > div { min-width: 0; }
.examples h3 { margin-top: .5rem; }
.examples figure { margin-bottom: 1rem; }
.examples table { font-size: .8rem; }
.examples td + td { white-space: normal; overflow-wrap: anywhere; }
.spectrogram { position: relative; height: 7.5rem; margin: .6rem 0 1.4rem 1.6rem; font-size: .75rem; }
.spectrogram canvas { width: 100%; height: 100%; display: block; image-rendering: pixelated; }
.spectrogram span { position: absolute; white-space: nowrap; }
.phone { top: 0; height: 100%; box-sizing: border-box; border-left: 1px solid #fffb; display: flex;
  justify-content: center; line-height: 16.4rem; pointer-events: none; }
.tick { right: 100%; padding-right: .2rem; line-height: 0; color: #56616b; }
.makeshift { top: -.5rem; margin-left: -.35rem; border: .35rem solid #0000; border-top: .5rem solid #d55e00; }
"""


@dataclass(frozen=True)
class Section:
    """A part of the page with a link to it at the top. Its anchor and its title are ours, and are not escaped."""

    anchor: str
    title: str
    parts: Sequence[str]


def paragraph(text: str, kind: str = "") -> str:
    """`kind` is a class of the style sheet: "note" is small print."""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def marked(label: str, runs: Iterable[tuple[str, bool]]) -> str:
    """A line of text in runs, each with whether it is marked. The text may run from right to left."""
    text = "".join(f"<mark>{escape(run)}</mark>" if is_marked else escape(run) for run, is_marked in runs)
    return f'<p class="marked"><span class="note">{escape(label)}</span><bdi>{text}</bdi></p>'


def heading(text: str) -> str:
    """A heading within a section."""
    return f"<h3>{escape(text)}</h3>"


def _cell(text: str) -> str:
    """A verdict is coloured."""
    if text in ("better", "worse"):
        return f'<td class="{text}">{text}</td>'
    return f"<td>{escape(text)}</td>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading. On a narrow screen the table scrolls, and the page does not."""
    head = "".join(f"<th>{escape(text)}</th>" for text in rows[0])
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows[1:])
    return f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def player(url: str, label: str) -> str:
    """An audio player. `label` is what a screen reader calls it."""
    return f'<audio controls aria-label="{escape(label)}" src="{escape(url)}"></audio>'


def lookup(index_url: str, absent_note: str) -> str:
    """The box in which to look up a term, and the script behind it. It shows the note if the index cannot be loaded."""
    return (
        f'<div id="look-up" data-index="{escape(index_url)}" data-absent="{escape(absent_note)}">'
        '<input type="search" aria-label="A word or a triphone" spellcheck="false" autocapitalize="off" disabled>'
        '<div class="suggestions"></div><p class="message note" role="status"></p><div class="examples"></div></div>'
        f"<script>{_SCRIPT}</script>"
    )


def figure(*parts: str, caption: str = "") -> str:
    """One cell of a grid: a chart, and whatever belongs below it."""
    if caption:
        parts = (*parts, f"<figcaption>{escape(caption)}</figcaption>")
    return f"<figure>{''.join(parts)}</figure>"


def grid(figures: Iterable[str], kind: str = "") -> str:
    """As many figures side by side as the screen has room for. The kind "pair" is for two that are to be compared."""
    return f'<div class="grid {kind}">{"".join(figures)}</div>'


def details(summary: str, *parts: str) -> str:
    """Parts that stay hidden until the reader clicks on the summary."""
    return f"<details><summary>{escape(summary)}</summary>{''.join(parts)}</details>"


def page(name: str, opening: Sequence[str], sections: Sequence[Section]) -> str:
    """The whole file, for the dir called `name`. The first sentence of the opening is in large print."""
    title = f"trisynth report: {escape(name)}"
    links = " ".join(f'<a href="#{section.anchor}">{section.title}</a>' for section in sections)
    lines = [
        f'{START} data-version="{_VERSION}">',
        '<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style></head>",
        f'<body><h1>{title}</h1><p id="verdict">{escape(opening[0])}</p>',
        *map(paragraph, opening[1:]),
        f"<nav>{links}</nav>",
    ]
    for section in sections:
        lines += [f'<section id="{section.anchor}"><h2>{section.title}</h2>', *section.parts, "</section>"]
    lines += [paragraph(f"Made by trisynth {__version__}.", "note"), "</body></html>\n"]
    return "\n".join(lines)
