#!/usr/bin/env python3
"""Align transcribed speech with a GMM, and write an ELAN file and a TextGrid of each recording's words and phones.

    trisynth time-words --also data/dev data/train data/lang exp/tri1 exp/word_times

The phones of a word that the lexicon lacks are guessed.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.drafting.phrases import Phrase, phrase_of
from steps_py.libs.matching.utterance_times import time_utterances
from steps_py.libs.speech.names import Names
from steps_py.libs.transcribing.transcript import Transcript
from utils_py.data.audio import open_recording
from utils_py.data.datadir import DataDir
from utils_py.data.ids import as_id
from utils_py.data.places import place_of
from utils_py.errors import Skips
from utils_py.feat.stored import with_checked_features
from utils_py.io.location import Location
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features, text and audio", "audio")
    lang: Path = argument("lang dir", "lang")
    model_dir: Path = argument("GMM model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    also: tuple[Path, ...] = option((), "another such data dir, of the same recordings or of others", "audio")
    names: Path | None = option(None, "names.json from import, for the speakers' own names", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    skips = Skips()
    lang = Lang.read(args.lang)
    model = GmmHmm.read(args.model_dir, lang)
    names = Names.read(args.names) if args.names else Names()
    phrases = defaultdict[str, list[Phrase]](list)
    recordings: dict[str, tuple[Path, float]] = {}
    for path in (args.data, *args.also):
        data = with_checked_features(DataDir.read(path, need=["feats.scp", "text", "wav.scp"]), skips)
        model.check_features(data, args.model_dir)
        for utterance, timed in time_utterances(data, lang, model, Jobs(args.jobs, out), skips):
            recording = place_of(data, utterance).recording
            speaker = names.speakers.get(data.utt2spk[utterance], data.utt2spk[utterance])
            words = [word._replace(speaker=speaker) for word in timed.words]
            phrases[recording].append(phrase_of(timed.text, words, timed.phones))
            if recording not in recordings:
                recordings[recording] = _audio_of(data, data.recording(utterance))
    for recording, (audio, seconds) in recordings.items():
        content = Content(audio, Transcript([], seconds), sorted(phrases[recording], key=lambda each: each.label))
        for form in (FORMATS["eaf"], FORMATS["textgrid"]):
            name = as_id(recording) + form.suffix
            (out.staging / name).write_text(form.render(content, out.final / name), "utf-8")
    skips.report(out.staging)


def _audio_of(data: DataDir, recording: str) -> tuple[Path, float]:
    """The file to link to, and its seconds. For a pipe, ELAN will ask where the file is."""
    location = Location.parse(data.tables["wav.scp"][recording])
    with open_recording(data, recording) as file:
        return Path(location.source if location.command is None else f"{recording}.wav"), len(file) / file.rate
