"""Measure trisynth's speed against Kaldi and lhotse, and how its time and memory grow. Prints Markdown tables.

    trisynth local/benchmark data/raw/train data/raw/dev data/raw/test data/lang exp/benchmark

Kaldi is found as for --engine kaldi. A peer that is absent is reported, and the rest is still measured.
The parts transcribe, score and demo set today's code against that of --release.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from local.benchmark import clips, growth, ratios, release, tenfold, transcribing
from local.benchmark.bench import Bench
from local.benchmark.checkout import Checkout
from local.benchmark.timing import HEADINGS, Comparison, describe_machine
from utils_py.errors import TrisynthError, excerpt, log
from utils_py.io.textfile import markdown_table, to_number
from utils_py.runtime.options import argument, option

_AGAINST_RELEASE = ("transcribe", "score", "demo")
_PARTS = (*ratios.PARTS, "growth", "jobs", "listening", "tenfold", "clips", *_AGAINST_RELEASE)


@dataclass(frozen=True)
class Args:
    train: Path = argument("data dir with audio and text")
    dev: Path = argument("data dir to tune the trained models on")
    test: Path = argument("data dir to measure their error rates on")
    lang: Path = argument("lang dir")
    work: Path = argument("dir to work in; what is made to be timed is removed again")
    parts: str = option(",".join(_PARTS), "what to measure, with commas between")
    hours: str = option("1,10", "sizes of the repeated corpus; two jobs are set against one on the second")
    lexicon: Path | None = option(None, "pronunciations of dev and test words that the lang dir lacks")
    leaves: int = option(800, "most tied states of the triphone models", minimum=1)
    gaussians: int = option(5000, "their Gaussians", minimum=1)
    release: Path | None = option(None, "checkout of an earlier release, which runs in this environment")
    target_text: Path | None = option(None, "further sentences for the language model of the part score")


def run(args: Args) -> None:
    parts = _parse_parts(args.parts)
    hours = _parse_hours(args.hours)
    earlier = Checkout.at(args.release) if args.release else None
    bench = Bench(args.work.resolve(), args.lang.resolve(), args.leaves, args.gaussians, args.lexicon)
    # Those parts make up their own speech.
    if set(parts) - {"tenfold", "clips", "demo"}:
        bench.prepare(args.train, args.dev, args.test)
    print(describe_machine(), flush=True)
    comparisons = _compare_on_one_core(bench, parts)
    comparisons += _compare_with_release(bench, parts, earlier, args.target_text)
    if comparisons:
        _print_table([list(HEADINGS), *(comparison.cells() for comparison in comparisons)])
    shared_hours = hours[:2][-1]
    if "growth" in parts:
        _print_table(growth.by_hours(bench, growth.training_commands, hours))
    if "jobs" in parts:
        _print_table(growth.by_jobs(bench, growth.training_commands, shared_hours))
    if "listening" in parts:
        _print_table(growth.by_hours(bench, growth.listening_commands, hours))
        _print_table(growth.by_jobs(bench, growth.listening_commands, shared_hours))
    if "tenfold" in parts:
        _print_table(tenfold.table(bench.work))
        _print_table(tenfold.lines_table(bench.work))
    if "clips" in parts:
        _print_table(clips.table(bench.work))


def _parse_parts(text: str) -> list[str]:
    parts = text.split(",")
    if not set(parts) <= set(_PARTS):
        raise TrisynthError(f"--parts is '{excerpt(text)}'. Expected some of {','.join(_PARTS)}.")
    return parts


def _parse_hours(text: str) -> list[float]:
    hours = [to_number(size) or 0 for size in text.split(",")]
    if min(hours) <= 0:
        raise TrisynthError(f"--hours is '{excerpt(text)}'. Expected numbers above 0, such as 1,10.")
    return hours


def _compare_on_one_core(bench: Bench, parts: list[str]) -> list[Comparison]:
    """Run the comparisons with both sides held to one core, since Kaldi's pipes would spread over all."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return [row for name, measure in ratios.PARTS.items() if name in parts for row in measure(bench)]
    finally:
        os.sched_setaffinity(0, cores)


def _compare_with_release(
    bench: Bench, parts: list[str], earlier: Checkout | None, target_text: Path | None
) -> list[Comparison]:
    rows: list[Comparison] = []
    if earlier is None:
        if left_out := [part for part in parts if part in _AGAINST_RELEASE]:
            log.warning("not measuring %s, for want of --release", " or ".join(left_out))
        return rows
    if "transcribe" in parts:
        rows += transcribing.compare_transcribing(bench, earlier)
    if "score" in parts:
        rows += release.compare_score(bench, earlier, target_text)
    if "demo" in parts:
        rows += release.compare_demo(bench, earlier)
    return rows


def _print_table(rows: list[list[str]]) -> None:
    print("", *markdown_table(rows), sep="\n", flush=True)
