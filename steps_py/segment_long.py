#!/usr/bin/env python3
"""Cut long recordings and their transcripts into utterances to train on, with a first model.

    trisynth segment-long data/raw/long data/train data/lm_word exp/tri1 data/segmented

Text that is not found, and speech that has no text, are left out. The language model should know the transcripts.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.drafting.phrases import padded, phrase_of
from steps_py.libs.engine.choice import engine_that_runs, open_engine
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.matching.text_times import TimedText, time_texts
from steps_py.libs.scoring.tuning import USUAL_WEIGHTS
from steps_py.libs.speech import silero
from steps_py.libs.speech.speakers import Voices
from steps_py.libs.transcribing.recognition import Transcriber
from steps_py.libs.transcribing.segments import Request, SegmentRecogniser, stats_of_one_frame
from utils_py.data.datadir import DataDir
from utils_py.data.places import place_of
from utils_py.data.recordings import Recording, Span
from utils_py.errors import NothingToLabel, Skips, TrisynthError, log
from utils_py.feat.identify import verified_config
from utils_py.feat.record import check_model_features
from utils_py.io.location import Location
from utils_py.io.onnx_session import Session
from utils_py.io.textfile import format_seconds
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group

# Before the id of a speaker of the training set, while voices are told apart: a new voice may get the same name.
_KNOWN = "="


@dataclass(frozen=True)
class Args:
    long_data: Path = argument("data dir of long utterances, with text and audio files", "audio-only")
    data: Path = argument("the model's training set, with its audio", "audio")
    lm: Path = argument("dir from make-lm --unit word", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_data: Path = argument("data dir to write, without features", "out")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    long = DataDir.read(args.long_data, need=["wav.scp", "text"]).usable(skips).absolute()
    train = DataDir.read(args.data, need=["feats.scp", "wav.scp"])
    check_model_features(args.model_dir, train)
    config, lm = verified_config(train), LanguageModel.read(args.lm)
    if lm.unit != "word":
        raise TrisynthError(f"{args.lm}: is a model of phones. Expected one from make-lm --unit word.")
    voices = Voices.learn(train, {speaker: _KNOWN + speaker for speaker in train.spk2utt}, config.rate)
    requests = [_request(long, utterance) for utterance in long.utterances]
    texts = [[long.tables["text"][utterance]] for utterance in long.utterances]

    tables: dict[str, dict[str, str]] = {name: {} for name in ("utt2spk", "segments", "text", "utt2dur")}
    with open_engine(EngineOptions(engine=engine_that_runs(args.model_dir, lm.lang), jobs=args.jobs), out) as engine:
        model = engine.recogniser(args.model_dir, lm)
        decode = partial(model.recognise, lm_weight=USUAL_WEIGHTS["word"][model.kind])
        detector = Session(silero.installed_model())
        recogniser = SegmentRecogniser(config, stats_of_one_frame(train), lm, decode, detector, Jobs(args.jobs, out))
        results = time_texts(Transcriber(recogniser, voices, {}), requests, texts, out.scratch())
        for utterance, timed in zip(long.utterances, results, strict=True):
            if isinstance(timed, TrisynthError):
                raise timed
            if not timed.phrases:
                skips.add(utterance, "a transcript that was not found in its audio")
            for name, row in _utterances(long, utterance, timed):
                for table, value in zip(tables.values(), row, strict=True):
                    table[name] = value
    if not tables["text"]:
        raise NothingToLabel(
            f"{args.long_data}: no transcript was found in its audio. Check that they belong together."
        )
    DataDir(args.out_data, tables | {"wav.scp": long.tables["wav.scp"]}).subset(tables["text"]).write(out.staging)
    skips.report(out.staging)
    found, given = (sum(len(text.split()) for text in each["text"].values()) for each in (tables, long.tables))
    minutes = sum(map(float, tables["utt2dur"].values())) / 60
    log.info("found %d of the %d words, in %d utterances of %.1f minutes", found, given, len(tables["text"]), minutes)


def _request(long: DataDir, utterance: str) -> Request:
    name = long.recording(utterance)
    file = Recording(name, Location.parse(long.tables["wav.scp"][name])).file
    if file is None:
        raise TrisynthError(f"{long.place('wav.scp', name)}: is no file. Write its audio to one.")
    _, start, end = place_of(long, utterance)
    return Request(file, [Span(start, end) if end > start else Span(start)])


def _utterances(long: DataDir, utterance: str, timed: TimedText) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The id of each phrase, and its entries in utt2spk, segments, text and utt2dur."""
    recording, given = long.recording(utterance), long.utt2spk[utterance]
    for phrase in padded([phrase_of(*each) for each in timed.phrases], 0, int(1000 * timed.recognised.seconds)):
        found = phrase.speaker.removeprefix(_KNOWN) if phrase.speaker.startswith(_KNOWN) else f"new_{phrase.speaker}"
        speaker = found if given == utterance else given
        start, end, text = phrase.label
        times = [format_seconds(time / 1000) for time in (start, end, end - start)]
        yield f"{speaker}-{recording}-{start:08d}", (speaker, f"{recording} {times[0]} {times[1]}", text, times[2])
