"""The page and its parts. Whatever comes from a user's files is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from utils_py import __version__
from utils_py.data.audio import FULL_SCALE, encode_wav

START = '<!doctype html>\n<html lang="en" data-format="trisynth-report"'
_VERSION = 1
# The browser refuses to load anything that is not in the file.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src data:"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; margin: 0 auto; max-width: 72rem;
  padding: 1rem 1rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1rem; color: #56616b; margin-bottom: 0; }
h2 { font-size: 1.25rem; margin: 2.5rem 0 .25rem; padding-top: 1rem; border-top: 1px solid #d5dade; }
h3 { font-size: 1rem; margin: 1.5rem 0 .25rem; }
p { max-width: 48rem; margin: .5rem 0; }
#verdict { font-size: clamp(1.15rem, 3vw, 1.55rem); font-weight: 600; line-height: 1.3; max-width: 58rem; }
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
"""


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    parts: Sequence[str]


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading. On a narrow screen the table scrolls, and the page does not."""

    def cell(text: str) -> str:
        return f'<td class="{text}">{text}</td>' if text in ("better", "worse") else f"<td>{escape(text)}</td>"

    head = "".join(f"<th>{escape(text)}</th>" for text in rows[0])
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows[1:])
    return f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def player(samples: np.ndarray, rate: int, label: str) -> str:
    loudest = max(float(np.abs(samples.astype(np.float32)).max(initial=0)), 1.0)
    content = base64.b64encode(encode_wav(samples * (0.7 * FULL_SCALE / loudest), rate)).decode()
    return f'<audio controls aria-label="{escape(label)}" src="data:audio/wav;base64,{content}"></audio>'


def figure(*parts: str, caption: str = "") -> str:
    return f"<figure>{''.join(parts)}{f'<figcaption>{escape(caption)}</figcaption>' * bool(caption)}</figure>"


def grid(figures: Iterable[str], kind: str = "") -> str:
    return f'<div class="grid {kind}">{"".join(figures)}</div>'


def details(summary: str, *parts: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{''.join(parts)}</details>"


def page(name: str, verdict: str, sections: Sequence[Section]) -> str:
    title, links = f"trisynth report: {escape(name)}", (f'<a href="#{s.anchor}">{s.title}</a>' for s in sections)
    lines = [
        f'{START} data-version="{_VERSION}">',
        '<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style></head>",
        f'<body><h1>{title}</h1><p id="verdict">{escape(verdict)}</p><nav>{" ".join(links)}</nav>',
        *("\n".join([f'<section id="{s.anchor}"><h2>{s.title}</h2>', *s.parts, "</section>"]) for s in sections),
        paragraph(f"Made by trisynth {__version__}.", "note"),
        "</body></html>\n",
    ]
    return "\n".join(lines)
