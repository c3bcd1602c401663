"""The report's parts on the speech itself: coverage, trajectories, spectrograms and pseudo-utterances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import RARE, Inventory, wanted_triphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.report import charts, html
from steps_py.libs.report.work import Recorded, Work
from steps_py.libs.scoring.contexts import CONTEXTS
from steps_py.libs.trajectory.frontend import trajectories
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.ali.timed import read_ctm
from utils_py.data.audio import cut_utterance, read_recording
from utils_py.data.datadir import DataDir
from utils_py.feat.frontend import channel_frequencies
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.runtime.jobs import seeded

_PHONES_SHOWN, _EXAMPLES, _LONGEST_SECONDS = 9, 2, 5
# Examples and histograms are taken from this many utterances at most.
_SEARCHED = 1000


def _synthetic_phones(output: Recorded) -> dict[str, Segmentation]:
    shift, tracks = output.source.config.seconds_per_frame, read_ctm(output.path / "phones.ctm")
    found = {name: tracks[name].intervals for name in sorted(output.data.synthetic & tracks.keys())}
    return {
        name: Segmentation(tuple(i.label for i in own), np.array([round((i.end - i.start) / shift) for i in own]))
        for name, own in found.items()
    }


def coverage(work: Work) -> Iterator[str]:
    if not work.synthetic:
        return
    first = next(iter(work.synthetic.values()))
    lang, text, real = (
        first.source.lang,
        first.input("target-text"),
        Inventory.of(first.source.spoken(), first.source.lang),
    )
    wanted = wanted_triphones(lang, real, read_target_text(text, lang).sentences if text else None)
    counts = {"real": real.triphones}
    for generator, output in work.synthetic.items():
        spoken = (("", own.phones) for own in _synthetic_phones(output).values())
        counts[f"+ {generator}"] = real.triphones + Inventory.of(spoken, lang).triphones
    types, tokens = ({name: [0] * len(CONTEXTS) for name in counts} for _ in range(2))
    for name, own in counts.items():
        for triphone, occurrences in wanted.items():
            types[name][kind := (own[triphone] > 0) + (own[triphone] >= RARE)] += 1
            tokens[name][kind] += occurrences
    source = "the target text" if text else "the lexicon's words and the corpus"
    yield html.paragraph(f"The {len(wanted):,} triphones of {source}, by their examples before and after synthesis.")
    bars = (("Distinct triphones", types), ("Their occurrences", tokens))
    yield html.grid((html.figure(charts.shares(title, CONTEXTS, own)) for title, own in bars), "pair")
    rows = [[name, *(f"{count:,}" for count in own)] for name, own in types.items()]
    yield html.table([["Speech", "Unseen", f"Rare: under {RARE} examples", "Frequent"], *rows])


@dataclass(frozen=True)
class _Excerpt:
    utterance: str
    spoken: Segmentation
    frames: slice

    @classmethod
    def of(cls, utterance: str, whole: Segmentation, first: int, count: int) -> _Excerpt:
        spoken = Segmentation(whole.phones[first : first + count], whole.lengths[first : first + count])
        start = int(whole.lengths[:first].sum())
        return cls(utterance, spoken, slice(start, start + int(spoken.lengths.sum())))


def _runs(
    spoken: Mapping[str, Segmentation], size: int, corpus: AlignedCorpus
) -> dict[tuple[str, ...], tuple[str, int]]:
    """A place for each run of so many speech phones."""
    found: dict[tuple[str, ...], tuple[str, int]] = {}
    for name, own in islice(spoken.items(), _SEARCHED):
        for first in range(len(own.phones) - size + 1):
            if corpus.lang.speech_phones.issuperset(phones := own.phones[first : first + size]):
                found.setdefault(phones, (name, first))
    return found


def _same_phones(corpus: AlignedCorpus, other: Mapping[str, Segmentation]) -> Iterator[tuple[_Excerpt, _Excerpt]]:
    """The longest runs of phones that both sides have, each from other utterances."""
    used = Counter[str]()
    for size in range(_PHONES_SHOWN, 1, -1):
        ours, theirs = _runs(corpus.segmentations, size, corpus), _runs(other, size, corpus)
        for phones in filter(theirs.__contains__, ours):
            (name, first), (twin, start) = ours[phones], theirs[phones]
            if not used[name] + used[twin]:
                used.update([name, twin])
                yield (
                    _Excerpt.of(name, corpus.segmentations[name], first, size),
                    _Excerpt.of(twin, other[twin], start, size),
                )


def _log_mel(data: DataDir, utterance: str, corpus: AlignedCorpus) -> np.ndarray:
    return ChannelMap(corpus.config).log_mel(load_features(data, utterance))


def fits(work: Work) -> Iterator[str]:
    for output in [*work.synthetic.values(), *work.made_by("fit")][:1]:
        corpus, hertz = output.source, channel_frequencies(output.source.config)
        for excerpt, _ in islice(_same_phones(corpus, corpus.segmentations), 1):
            real, whole = _log_mel(corpus.data, excerpt.utterance, corpus), corpus.segmentations[excerpt.utterance]
            segments, fitted = cut_diphones([whole], whole.phones, corpus.config.seconds_per_frame), real * np.nan
            covered, values = trajectories(real, segments, "joint")
            fitted[covered] = values
            yield html.paragraph(
                "From the middle of one phone to the middle of the next, each mel channel is a stable value, a "
                f"straight line and a stable value. This is part of {excerpt.utterance}: "
                f"“{corpus.data.tables['text'][excerpt.utterance]}”"
            )
            shown = {
                f"Channel at {hertz[at]:,.0f} Hz": (excerpt.frames, at) for at in len(hertz) * np.array([1, 3, 5]) // 6
            }
            yield html.grid(
                html.figure(charts.fit_over_frames(title, real[at], fitted[at], excerpt.spoken))
                for title, at in shown.items()
            )


def _heard(title: str, data: DataDir, excerpt: _Excerpt, corpus: AlignedCorpus, span: np.ndarray) -> str:
    config, name, frames = corpus.config, excerpt.utterance, excerpt.frames
    chart = charts.spectrogram(
        title, _log_mel(data, name, corpus)[frames], channel_frequencies(config), excerpt.spoken, span
    )
    if "wav.scp" in data.tables:
        samples = cut_utterance(data, name, read_recording(data, data.recording(name))).mono(config.rate)
    else:
        samples = Renderer(config).render(load_features(data, name), seeded(0, name))
    part = samples[frames.start * config.shift :][: config.num_samples(frames.stop - frames.start)]
    whole = html.player(samples[: _LONGEST_SECONDS * config.rate], config.rate, name)
    source = html.details(f"From {name}", html.paragraph(f"“{data.tables['text'][name]}”"), whole)
    return html.figure(chart, html.player(part, config.rate, title), source)


def spectrograms(work: Work) -> Iterator[str]:
    if work.synthetic:
        yield html.paragraph(
            "The features of the same phones, as a person said them and as they were synthesised. Synthetic audio is "
            "rendered from its features, so it buzzes; the recogniser sees only the features. Open an utterance to "
            "read it and hear more of it."
        )
    for generator, output in work.synthetic.items():
        corpus = output.source
        for real, made in islice(_same_phones(corpus, _synthetic_phones(output)), _EXAMPLES):
            span = np.percentile(_log_mel(corpus.data, real.utterance, corpus)[real.frames], [0.5, 99.5])
            sides = (("Real", corpus.data, real), (f"Synthetic: {generator}", output.data, made))
            yield html.heading(" ".join(real.spoken.phones))
            yield html.grid((_heard(*side, corpus, span) for side in sides), "pair")


def _normalised(data: DataDir) -> list[np.ndarray]:
    stats, names = speaker_stats(data), data.utterances[:: 1 + len(data.utt2spk) // _SEARCHED]
    return [Pipeline().normalise(load_features(data, name), stats[data.utt2spk[name]]) for name in names]


def pseudo(work: Work) -> Iterator[str]:
    for output in work.made_by("sample-pseudo")[:1]:
        real = _normalised(DataDir.read(output.input("ubm-data") or output.needed("data"), need=["feats.scp"]))
        sides = {"real": real, "pseudo": [own[:, : real[0].shape[1]] for own in _normalised(output.data)]}
        yield html.paragraph(
            f"The frames of {work.name(output)} should be spread as real ones are, and after Frame-Shuffling should "
            "lie as near their neighbours."
        )
        figures = [
            charts.histograms(
                f"Feature {at}",
                "Value, less the speaker's mean",
                {name: np.concatenate(own)[:, at] for name, own in sides.items()},
            )
            for at in range(min(2, real[0].shape[1]))
        ]
        steps = {
            name: np.concatenate([np.linalg.norm(np.diff(m, axis=0), axis=1) for m in own])
            for name, own in sides.items()
        }
        yield html.grid(map(html.figure, [*figures, charts.histograms("Neighbouring frames", "Distance", steps)]))
