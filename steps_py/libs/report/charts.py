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
_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "#7d868e"
_YELLOW = "#f0c05a"
_PALE_GREY = "#d5dade"
# An arm looks the same in every chart: it has the colour and the marker of the first of these that is in it.
_INGREDIENT_STYLES = {
    "baseline": (_GREY, "o"),
    "synthetic": (_BLUE, "s"),
    "trajectory": (_ORANGE, "D"),
    "pseudo": ("#009e73", "^"),
    "formant": ("#cc79a7", "v"),
    "speed": ("#e69f00", "<"),
    "specaugment": ("#56b4e9", ">"),
    "more": ("#000000", "x"),
}
_WIDTH_INCHES = 3.9
# How many letters of phone names fit along the time axis, and how many must stay free between two names.
_LETTERS_ACROSS = 32
_LETTERS_BETWEEN_PHONES = 0.3
# A legend has three columns, or two if a label has more letters than this.
_SHORT_LABEL_LETTERS = 10
# An axis of error rates spans this many percentage points at least, so that noise does not look like a slope.
_MINIMUM_ERROR_SPAN = 2.0
_HISTOGRAM_BINS = 40
_HISTOGRAM_PERCENTILES = (0.1, 99.9)
_FREQUENCY_TICKS_KHZ = (0.5, 1, 2, 4, 8)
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


def _chart(title: str, draw: Callable[[Axes], None], height_inches: float = 2.8) -> str:
    """An <svg> element with what `draw` puts on one pair of axes, and a legend if any of that has a label."""
    svg_file = io.StringIO()
    # With a salt, Matplotlib's ids are the same in every run.
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": title}), warnings.catch_warnings():
        # The browser draws the text, so it does not matter which scripts Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
        axes = figure.add_subplot(title=title)
        draw(axes)
        _, labels = axes.get_legend_handles_labels()
        if labels:
            columns = 2 if max(map(len, labels)) > _SHORT_LABEL_LETTERS else 3
            figure.legend(loc="outside lower center", ncols=columns)
        figure.savefig(svg_file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return _inline(svg_file.getvalue(), title)


def _inline(svg_document: str, title: str) -> str:
    """Turn an SVG file into an element that scales with the page, and shares no style or id with other charts."""
    _, _, element = svg_document.partition("<svg")
    attributes, _, body = element.partition(">")
    id_prefix = "c" + hashlib.sha256(body.encode()).hexdigest()[:6]

    def prefix_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{id_prefix}", tag[0])

    # The style sheet would apply to the whole page, and nothing refers to the ids of groups.
    body = re.sub(r"<style.*?</style>|(?<=<g) id=\"\w+[\w.]*\"", "", body, flags=re.DOTALL)
    body = re.sub(r"<[^>]*>", prefix_ids, body)
    view_box = re.findall(r'viewBox="[^"]*"', attributes)[0]
    return f'<svg {view_box} aria-label="{escape(title)}">{body}'


def _interval_colour(estimate: Estimate) -> str:
    if estimate.high < 0:
        return _BLUE
    if estimate.low > 0:
        return _ORANGE
    return _GREY


def intervals(title: str, label: str, estimates: Mapping[str, Estimate]) -> str:
    """A row for each estimate and its interval: blue if that lies wholly below zero, and orange if above."""

    def draw(axes: Axes) -> None:
        axes.axvline(0, color="black", linewidth=0.8)
        for row, estimate in enumerate(estimates.values()):
            colour = _interval_colour(estimate)
            axes.plot([estimate.low, estimate.high], [row, row], color=colour, linewidth=2)
            axes.plot(estimate.value, row, "o", color=colour)
        axes.set_yticks(range(len(estimates)), list(estimates))
        axes.set(xlabel=label, ylim=(len(estimates) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=5)

    return _chart(title, draw, height_inches=1.0 + 0.27 * max(len(estimates), 3))


def shares(title: str, parts: Sequence[str], bars: Mapping[str, Sequence[float]]) -> str:
    """Stacked bars that each add up to 100%.

    parts: the names of the three parts of a bar, from the worst to the best.
    bars:  by its name, a bar's count of each part.
    """

    def draw(axes: Axes) -> None:
        widths = np.array(list(bars.values()), float)  # (bars, parts)
        widths *= 100 / np.maximum(widths.sum(axis=1, keepdims=True), 1)
        starts = widths.cumsum(axis=1) - widths
        for column, (part, colour) in enumerate(zip(parts, (_ORANGE, _YELLOW, _BLUE), strict=True)):
            axes.barh(range(len(bars)), widths[:, column], left=starts[:, column], color=colour, label=part)
        axes.set_yticks(range(len(bars)), list(bars))
        axes.set(xlabel="Share, %", xlim=(0, 100), ylim=(len(bars) - 0.5, -0.5))

    return _chart(title, draw, height_inches=1.3 + 0.35 * len(bars))


def _arm_style(arm: str) -> dict[str, Any]:
    """The line of an arm with several ingredients is dashed."""
    ingredients = arm.split("+")
    main_ingredient = next((name for name in _INGREDIENT_STYLES if name in ingredients), "baseline")
    colour, marker = _INGREDIENT_STYLES[main_ingredient]
    return {"color": colour, "marker": marker, "linestyle": "--" if len(ingredients) > 1 else "-"}


def lines(title: str, labels: tuple[str, str], series: Mapping[str, Mapping[Any, float]]) -> str:
    """A line of error rates for each arm.

    labels: of the x axis and of the y axis.
    series: by arm, its error rate in percent at each x, which is a number or a name.
    """

    def draw(axes: Axes) -> None:
        for arm, points in series.items():
            axes.plot(list(points), list(points.values()), markersize=5, label=arm, **_arm_style(arm))
        low, high = axes.get_ylim()
        margin = max(0, _MINIMUM_ERROR_SPAN - (high - low)) / 2
        axes.set(xlabel=labels[0], ylabel=labels[1], ylim=(low - margin, high + margin))

    return _chart(title, draw, height_inches=2.8 + 0.1 * len(series))


def histograms(title: str, label: str, samples: Mapping[str, np.ndarray]) -> str:
    """Histograms over the same bins. The first is filled, and the others are outlines on top of it.

    samples: by its name, (frames,), the values of a histogram. Eight at most.
    """
    colours = [colour for colour, _ in _INGREDIENT_STYLES.values()]

    def draw(axes: Axes) -> None:
        low, high = np.percentile(np.concatenate(list(samples.values())), _HISTOGRAM_PERCENTILES)
        for number, (name, values) in enumerate(samples.items()):
            counts, edges = np.histogram(values, _HISTOGRAM_BINS, (low, high))
            percentages = 100 * counts / len(values)
            filled = number == 0
            opacity = 0.45 if filled else 1
            axes.stairs(percentages, edges, fill=filled, color=colours[number], label=name, lw=1.8, alpha=opacity)
        axes.set(xlabel=label, ylabel="Frames, %")

    return _chart(title, draw)


def _staggered_names(phones: Sequence[str], positions: np.ndarray) -> list[str]:
    """Tick labels in which a name that would touch the one before it goes on a second line.

    positions: (phones,), the middle of each name, in letters from the left.
    """
    names = []
    first_line_end = -np.inf
    for phone, position in zip(phones, positions, strict=True):
        if position - len(phone) / 2 < first_line_end:
            names.append(f"\n{phone}")
        else:
            names.append(phone)
            first_line_end = position + len(phone) / 2 + _LETTERS_BETWEEN_PHONES
    return names


def _mark_phones(axes: Axes, segmentation: Segmentation, colour: str) -> None:
    """Draw the boundaries of the phones and name them, on an x axis where frame t runs from t - 0.5 to t + 0.5."""
    ends = np.cumsum(segmentation.lengths)
    num_frames = ends[-1]
    for end in ends[:-1]:
        axes.axvline(end - 0.5, color=colour, linewidth=0.6)
    middles = ends - segmentation.lengths / 2 - 0.5
    names = _staggered_names(segmentation.phones, middles * _LETTERS_ACROSS / num_frames)
    axes.set_xticks(middles, names, fontsize=9)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(-0.5, num_frames - 0.5)


def fit_over_frames(title: str, real: np.ndarray, fitted: np.ndarray, segmentation: Segmentation) -> str:
    """One mel channel's frames as dots, and its trajectory as a line.

    real:   (frames,), log mel energies.
    fitted: (frames,), the same, with NaN where no trajectory covers a frame.
    """

    def draw(axes: Axes) -> None:
        _mark_phones(axes, segmentation, _PALE_GREY)
        axes.plot(real, ".", color=_GREY, markersize=5, label="frames")
        axes.plot(fitted, color=_BLUE, label="trajectory")
        axes.set_ylabel("Log energy")

    return _chart(title, draw, height_inches=2.5)


def spectrogram(
    title: str, log_mel: np.ndarray, hertz: np.ndarray, segmentation: Segmentation, energy_range: np.ndarray
) -> str:
    """A mel spectrogram with its phones.

    log_mel:      (frames, channels), log mel energies.
    hertz:        (channels,), the centre frequency of each channel.
    energy_range: (2,), the log energies that get the darkest and the brightest colour.
    """

    def draw(axes: Axes) -> None:
        darkest, brightest = energy_range
        axes.imshow(
            log_mel.T, "magma", aspect="auto", interpolation="none", origin="lower", vmin=darkest, vmax=brightest
        )
        _mark_phones(axes, segmentation, "white")
        ticks_khz = [khz for khz in _FREQUENCY_TICKS_KHZ if hertz[0] <= 1000 * khz <= hertz[-1]]
        tick_channels = np.interp(1000 * np.array(ticks_khz), hertz, np.arange(len(hertz)))
        axes.set_yticks(tick_channels, [str(khz) for khz in ticks_khz])
        axes.set_ylabel("kHz")

    return _chart(title, draw, height_inches=2.1)
