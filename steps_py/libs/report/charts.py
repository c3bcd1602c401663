"""Charts as inline SVG. Their labels stay text, and each is drawn at about the width of a phone's screen."""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steps_py.libs.scoring.bootstrap import Estimate
from utils_py.ali.aligned import Segmentation

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#7d868e"
_COLOURS = (_GREY, _BLUE, _ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_BY_COLOUR = ("baseline", "synthetic", "trajectory", "pseudo", "formant", "speed", "specaugment", "more")
_WIDTH_INCHES, _LETTERS_ACROSS = 3.9, 32
# An axis of error rates spans this much at least, so that noise does not look like a slope.
_LEAST_POINTS = 2.0
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.2,
}


def _chart(title: str, draw: Callable[[Axes], None], height: float = 2.8) -> str:
    # Ids must differ between the charts of a page, and not between two runs.
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": title}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, text = Figure((_WIDTH_INCHES, height), layout="constrained"), io.StringIO()
        draw(axes := figure.add_subplot(title=title))
        if labels := axes.get_legend_handles_labels()[1]:
            figure.legend(loc="outside lower center", ncols=2 if max(map(len, labels)) > 10 else 3)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    head, _, body = text.getvalue().partition("<svg")[2].partition(">")
    salt = hashlib.sha256(body.encode()).hexdigest()[:6]
    body = re.sub(r"<style.*?</style>|(?<=<g) id=\"\w+[\w.]*\"", "", body, flags=re.DOTALL)
    body = re.sub(r"<[^>]*>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1c{salt}", tag[0]), body)
    box = re.findall(r'viewBox="[^"]*"', head)[0]
    return f'<svg {box} aria-label="{escape(title)}">{body}'


def intervals(title: str, label: str, estimates: Mapping[str, Estimate]) -> str:
    """Those that lie wholly below zero are blue, and those above it orange."""

    def draw(axes: Axes) -> None:
        axes.axvline(0, color="black", linewidth=0.8)
        for row, own in enumerate(estimates.values()):
            colour = _BLUE if own.high < 0 else _ORANGE if own.low > 0 else _GREY
            axes.plot([own.low, own.high], [row, row], color=colour, linewidth=2)
            axes.plot(own.value, row, "o", color=colour)
        axes.set_yticks(range(len(estimates)), list(estimates))
        axes.set(xlabel=label, ylim=(len(estimates) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=5)

    return _chart(title, draw, 1.0 + 0.27 * max(len(estimates), 3))


def shares(title: str, parts: Sequence[str], bars: Mapping[str, Sequence[float]]) -> str:
    def draw(axes: Axes) -> None:
        values = np.array(list(bars.values()), float)
        values *= 100 / np.maximum(values.sum(axis=1, keepdims=True), 1)
        for part, own, ends, colour in zip(
            parts, values.T, values.cumsum(1).T, (_ORANGE, "#f0c05a", _BLUE), strict=True
        ):
            axes.barh(range(len(bars)), own, left=ends - own, color=colour, label=part)
        axes.set_yticks(range(len(bars)), list(bars))
        axes.set(xlabel="Share, %", xlim=(0, 100), ylim=(len(bars) - 0.5, -0.5))

    return _chart(title, draw, 1.3 + 0.35 * len(bars))


def lines(title: str, labels: tuple[str, str], series: Mapping[str, Mapping[Any, float]]) -> str:
    def draw(axes: Axes) -> None:
        for name, points in series.items():
            # An arm looks the same in every chart: by the colour of its main ingredient, and dashed if it has others.
            main = next((at for at, part in enumerate(_BY_COLOUR) if part in name.split("+")), 0)
            style: dict[str, Any] = {
                "color": _COLOURS[main],
                "marker": "osD^v<>x"[main],
                "linestyle": "--" if "+" in name else "-",
            }
            axes.plot(list(points), list(points.values()), markersize=5, label=name, **style)
        low, high = axes.get_ylim()
        margin = max(0, _LEAST_POINTS - (high - low)) / 2
        axes.set(xlabel=labels[0], ylabel=labels[1], ylim=(low - margin, high + margin))

    return _chart(title, draw, 2.8 + 0.1 * len(series))


def histograms(title: str, label: str, samples: Mapping[str, np.ndarray]) -> str:
    def draw(axes: Axes) -> None:
        low, high = np.percentile(np.concatenate(list(samples.values())), [0.1, 99.9])
        for number, (name, values) in enumerate(samples.items()):
            heights, edges = np.histogram(values, 40, (low, high))
            axes.stairs(
                100 * heights / len(values),
                edges,
                fill=not number,
                color=_COLOURS[number],
                label=name,
                lw=1.8,
                alpha=1 if number else 0.45,
            )
        axes.set(xlabel=label, ylabel="Frames, %")

    return _chart(title, draw)


def _mark_phones(axes: Axes, spoken: Segmentation, colour: str) -> None:
    ends = np.cumsum(spoken.lengths)
    for end in ends[:-1]:
        axes.axvline(end - 0.5, color=colour, linewidth=0.6)
    middles, names, free = ends - spoken.lengths / 2 - 0.5, [], -np.inf
    for middle, phone in zip(middles * _LETTERS_ACROSS / ends[-1], spoken.phones, strict=True):
        # A name that would touch the one before it goes on a second line.
        crowded = middle - len(phone) / 2 < free
        names.append("\n" * int(crowded) + phone)
        free = free if crowded else middle + len(phone) / 2 + 0.3
    axes.set_xticks(middles, names, fontsize=9)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(-0.5, ends[-1] - 0.5)


def fit_over_frames(title: str, real: np.ndarray, fitted: np.ndarray, spoken: Segmentation) -> str:
    def draw(axes: Axes) -> None:
        _mark_phones(axes, spoken, "#d5dade")
        axes.plot(real, ".", color=_GREY, markersize=5, label="frames")
        axes.plot(fitted, color=_BLUE, label="trajectory")
        axes.set_ylabel("Log energy")

    return _chart(title, draw, 2.5)


def spectrogram(title: str, log_mel: np.ndarray, hertz: np.ndarray, spoken: Segmentation, span: np.ndarray) -> str:
    def draw(axes: Axes) -> None:
        axes.imshow(log_mel.T, "magma", aspect="auto", interpolation="none", origin="lower", vmin=span[0], vmax=span[1])
        _mark_phones(axes, spoken, "white")
        marks = [mark for mark in (0.5, 1, 2, 4, 8) if hertz[0] <= 1000 * mark <= hertz[-1]]
        axes.set_yticks(np.interp(1000 * np.array(marks), hertz, np.arange(len(hertz))), list(map(str, marks)))
        axes.set_ylabel("kHz")

    return _chart(title, draw, 2.1)
