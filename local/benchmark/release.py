"""`score` with a large lexicon, and the demo, each beside the same work by an earlier release."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from local.benchmark.bench import EMBEDDED, MFCC_CONF, Bench
from local.benchmark.checkout import TODAY, Checkout
from local.benchmark.timing import Comparison
from local.corpus import CMUDICT
from steps_py.libs.scoring.scores import Score

# In the first turn, each side may still have loops to compile.
_DEMO_TURNS = 2


def compare_score(bench: Bench, release: Checkout, target_text: Path | None) -> Iterator[Comparison]:
    """One `score` by each side, which builds its graph, tunes on dev and decodes test. Both get the same files."""
    work = bench.work / "release"
    _prepare_score(bench, release, work, target_text)
    sides = []
    for checkout in (TODAY, release):
        with bench.scratch() as scratch:
            # This compiles the loops.
            checkout.trisynth("decode", EMBEDDED, work / "dev_hires", work / "lm_phone", work / "hybrid", scratch / "a")
            inputs = (work / name for name in ("dev_hires", "test_hires", "lm_word", "hybrid"))
            cost = checkout.trisynth("score", EMBEDDED, *inputs, scratch / "score")
            score = Score.read(scratch / "score")
        sides.append(
            (cost.seconds, f"WER {score.dev.rate:.2f} on dev, {score.test.rate:.2f} on test; {cost.megabytes:.0f} MB")
        )
    (seconds, outcome), (its_seconds, its_outcome) = sides
    yield Comparison(f"`score`, hybrid with CMUdict ({outcome})", seconds, f"the release ({its_outcome})", its_seconds)


def compare_demo(bench: Bench, release: Checkout) -> Iterator[Comparison]:
    """All of run.sh with its usual two jobs, in a new work dir. The sides take turns, and the best of each counts."""
    bench.work.mkdir(parents=True, exist_ok=True)
    seconds = [math.inf, math.inf]
    for side, checkout in _DEMO_TURNS * list(enumerate((TODAY, release))):
        with bench.scratch() as scratch:
            seconds[side] = min(seconds[side], checkout.run_sh("--work", scratch / "demo").seconds)
    yield Comparison("The demo", seconds[0], "the release", seconds[1])


def _prepare_score(bench: Bench, release: Checkout, work: Path, target_text: Path | None) -> None:
    """Make what the recipe makes for --wer true. The release does so, since it need not read what we write."""
    for part in ("train", "dev", "test"):
        release.trisynth("make-feats", f"--feat-config={MFCC_CONF}", bench.work / f"{part}_audio", work / part)
        release.trisynth("make-feats", f"--like={work / part}", "--hires=true", work / part, work / f"{part}_hires")
    train = (work / "train", bench.lang)
    release.trisynth("train-mono", EMBEDDED, *train, work / "mono")
    release.trisynth("align", EMBEDDED, *train, work / "mono", work / "mono_ali")
    release.trisynth("train-tri", EMBEDDED, *bench.size_options, *train, work / "mono_ali", work / "tri")
    release.trisynth("align", EMBEDDED, *train, work / "tri", work / "tri_ali")
    network = (work / "train_hires", bench.lang, work / "tri_ali", work / "hybrid")
    release.trisynth("train-nnet", EMBEDDED, "--objective=hybrid", *network)
    release.trisynth("make-lm", *train, work / "lm_phone")
    words = ["--unit=word", "--order=3", "--subwords=true", f"--more-words={release.path / 'local' / CMUDICT.name}"]
    words += [f"--target-text={target_text.resolve()}"] if target_text else []
    release.trisynth("make-lm", *words, *train, work / "lm_word")
