"""The report's sections for someone with recordings: what the recogniser gets wrong, and what to correct next."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import kaldialign
import numpy as np

from steps_py.libs.experiment.summary import Summary
from steps_py.libs.matching.doubts import Doubt, read_doubts
from steps_py.libs.report import html
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.work import RecordedDir, Work
from steps_py.libs.scoring.bootstrap import rate_of
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import read_transcripts
from steps_py.libs.speech.names import NAMES_FILE, Names
from steps_py.libs.text.letters import letters_of
from steps_py.libs.text.unspaced import joined
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.runtime.records import Record

_SENTENCES = 9
_LETTERS = 20
_DOUBTS = 30
_RECORDINGS = 10
# In an alignment of two sentences, this stands for no letter.
_NOTHING = "\0"


@dataclass(frozen=True)
class Corrections:
    """The sections of a work dir that has a summary."""

    work: Work
    clips: Clips
    summary: Summary

    def sentences(self, _: Work) -> Iterator[str]:
        """Test sentences at even steps from the best to the worst."""
        counts = self._errors.by_utterance
        sound = counts.keys() - {doubt.utterance for doubt in self._doubts} or counts.keys()
        ranked = sorted(sound, key=lambda name: (sum(counts[name][1:]) / max(counts[name][0], 1), name))
        chosen = [ranked[place] for place in np.unique(np.linspace(0, len(ranked) - 1, _SENTENCES).round().astype(int))]
        yield html.paragraph("Sentences that it was not trained on, from its best to its worst. Its errors are marked.")
        figures = []
        for utterance in chosen:
            runs = [list(run) for _, run in groupby(self._aligned[utterance], lambda pair: pair[0] == pair[1])]
            said, heard = (
                [("".join(pair[side] for pair in run).replace(_NOTHING, ""), run[0][0] != run[0][1]) for run in runs]
                for side in (0, 1)
            )
            lines = (html.marked("Said", said), html.marked("Heard", heard))
            figures.append(html.figure(self._player(self._test, utterance), *lines))
        yield html.grid(figures)

    def speakers(self, _: Work) -> Iterator[str]:
        if len(self._test.spk2utt) < 2:
            return
        path = self.work.path / "data/raw" / NAMES_FILE
        names = Names.read(path).speakers if path.is_file() else {}
        rows = []
        for speaker, utterances in self._test.spk2utt.items():
            rate = rate_of(Errors({name: self._errors.by_utterance[name] for name in utterances}))
            interval = f"{rate.low:.0f} to {rate.high:.0f}" if len(utterances) > 2 else "too few to say"
            rows.append(
                (rate.value, [names.get(speaker, speaker), str(len(utterances)), f"{rate.value:.1f}", interval])
            )
        heading = ["Speaker", "Test sentences", "Wrong in 100 characters", "95% interval"]
        yield html.table([heading, *(row for _, row in sorted(rows, reverse=True))])

    def letters(self, _: Work) -> Iterator[str]:
        heard_as = defaultdict[str, Counter[str]](Counter)
        for said, letter in (pair for pairs in self._aligned.values() for pair in pairs):
            heard_as[said][letter] += 1
        added = heard_as.pop(_NOTHING, Counter())
        rows = []
        for said, heard in heard_as.items():
            if wrong := heard - Counter({said: heard[said]}):
                share = f"{wrong.total() / heard.total():.0%}"
                rows.append(
                    (wrong.total(), [_shown(said), str(heard.total()), f"{wrong.total()} ({share})", _commonest(wrong)])
                )
        if rows:
            heading = ["Letter", "Said", "Wrong", "Mostly heard as"]
            yield html.table([heading, *(row for _, row in sorted(rows, reverse=True)[:_LETTERS])])
        if added:
            yield html.paragraph(f"It added {added.total()} that were not said, mostly {_commonest(added)}.")

    def doubts(self, _: Work) -> Iterator[str]:
        doubts = self._doubts
        if not doubts:
            return
        listing = self.work.path / self.summary.doubts_file
        yield html.paragraph(
            "These may not fit their audio, the worst first. Listen, and mend your own files where they are wrong. "
            f"{self.summary.doubts_file} lists all {len(doubts)}."
        )
        record = Record.read(listing.parent)
        sets = [
            DataDir.read(record.locate(listing.parent, path)) for key in ("data", "also") for path in record.values(key)
        ]
        figures = []
        for doubt in doubts[:_DOUBTS]:
            players = [self._player(data, doubt.utterance) for data in sets if doubt.utterance in data.utt2spk]
            figures.append(html.figure(*players[:1], html.paragraph(doubt.text), caption=_where(doubt)))
        yield html.grid(figures)

    def next_recordings(self, _: Work) -> Iterator[str]:
        if not self.summary.untranscribed:
            return
        recordings = self.summary.untranscribed[:_RECORDINGS]
        is_ranked = any(each.confidence is not None for each in recordings)
        order = "It is least sure of the first, and has most to learn there." if is_ranked else "The longest are first."
        yield html.paragraph(f"These have speech with no transcript, or with a draft that nobody has checked. {order}")
        rows = [[name, f"{minutes:.1f}", "" if sure is None else f"{sure:.2f}"] for name, minutes, sure in recordings]
        yield html.table([row[: 2 + is_ranked] for row in (["Recording", "Minutes", "Confidence"], *rows)])

    @cached_property
    def _doubts(self) -> list[Doubt]:
        listing = self.work.path / self.summary.doubts_file
        return read_doubts(listing) if listing.is_file() else []

    @cached_property
    def _score(self) -> RecordedDir:
        path = self.work.path / self.summary.score_dir
        return RecordedDir(path, Record.read(path))

    @cached_property
    def _test(self) -> DataDir:
        return DataDir.read(self._score.required_input("test"))

    @cached_property
    def _transcripts(self) -> list[dict[str, list[str]]]:
        return [dict(read_transcripts(self._score.path / name)) for name in ("ref.txt", "hyp.txt")]

    @cached_property
    def _errors(self) -> Errors:
        return Errors.of_characters(*self._transcripts)

    @cached_property
    def _aligned(self) -> dict[str, list[tuple[str, str]]]:
        """Each letter that was said, with the one that was heard. A letter has its marks."""
        said, heard = ({key: letters_of(joined(words)) for key, words in each.items()} for each in self._transcripts)
        return {utterance: kaldialign.align(said[utterance], heard.get(utterance, []), _NOTHING) for utterance in said}

    def _player(self, data: DataDir, utterance: str) -> str:
        (audio,) = utterance_audio(data, [utterance])
        return html.player(self.clips.add(audio.mono(audio.rate), audio.rate), data.tables["text"][utterance])


def _shown(letter: str) -> str:
    return {" ": "a space", _NOTHING: "nothing"}.get(letter, letter)


def _commonest(letters: Counter[str]) -> str:
    return ", ".join(f"{_shown(letter)} ({count})" for letter, count in letters.most_common(3))


def _where(doubt: Doubt) -> str:
    minutes, seconds = divmod(int(doubt.start), 60)
    fate = (
        "Left out of training."
        if doubt.is_left_out
        else "Trained on."
        if doubt.part == "train"
        else f"In {doubt.part}."
    )
    return f"{doubt.recording}, at {minutes}:{seconds:02d}. {fate}"
