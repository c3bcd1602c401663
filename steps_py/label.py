#!/usr/bin/env python3
"""Let a recogniser transcribe recordings, and keep what it is sure of as a data dir to train on.

    trisynth label --dev data/dev --like data/train recordings data/lm_word exp/ctc data/labelled

Words that the lexicon lacks are spelt out in phones. So train with <out-data>/lang, which has them too.
After an interruption, the same command goes on where it stopped.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.choice import engine_that_runs, open_engine
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.held_out.audio import HeldOutAudio
from steps_py.libs.hmm.corpus import Corpus, align_corpus
from steps_py.libs.labelling.calibration import Calibration
from steps_py.libs.labelling.selection import KEPT, Selection, label_segments, select_stretches
from steps_py.libs.labelling.teacher import Teacher
from steps_py.libs.labelling.writing import LabelWriter
from steps_py.libs.scoring.references import PhoneSpeller, read_held_out
from steps_py.libs.speech import silero
from steps_py.libs.speech.segment_dirs import scan_recordings, segment_dir, with_features
from utils_py.ali.alidir import write_ali_dir
from utils_py.data.datadir import DataDir
from utils_py.data.recordings import Recording, read_recordings
from utils_py.data.speed import without_features
from utils_py.errors import NothingToLabel, Skips, TrisynthError, log, require_files
from utils_py.feat.combine import relocated
from utils_py.feat.config import FeatureConfig
from utils_py.feat.identify import verified_config
from utils_py.feat.record import check_model_features
from utils_py.feat.stored import with_checked_features
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import NO_MODEL_REMEDY, GmmHmm
from utils_py.runtime.checkpoints import resumable
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.outputs import Output
from utils_py.runtime.records import recorded_input


@dataclass(frozen=True)
class Args:
    recordings: Path = argument("folder of audio, or data dir with wav.scp", "recordings")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst; one of words labels best", "lang")
    model_dir: Path = argument("the teacher: a GMM or neural model dir", "model")
    out_data: Path = argument("data dir to write", "out")
    dev: Path | None = option(
        None, "transcribed data dir that sets the language-model weight and the least confidence", "audio", main=True
    )
    like: Path | None = option(None, "data dir whose kind of features to write; else the teacher's", "data", main=True)
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out", main=True)
    gmm: Path | None = option(None, "the GMM that aligns for --out-ali; else the teacher", "model", main=True)
    exclude: tuple[Path, ...] = option((), "data dir whose speech to leave out, as that of --dev is", "recordings")
    teacher_data: Path | None = option(
        None, "data dir with the teacher's features; else the one it was trained on, or --like", "data"
    )
    lexicon: Path | None = option(None, "pronunciations of dev words that the lang dir lacks", "file")
    min_confidence: float | None = option(None, "keep what is this sure, whatever --dev shows", minimum=0, maximum=1)
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    require_files(args.model_dir, ["final.mdl"], NO_MODEL_REMEDY)
    teacher_data = args.teacher_data or recorded_input(args.model_dir, "data") or args.like
    if teacher_data is None:
        raise TrisynthError(
            f"{args.model_dir}: does not say which features it takes. Pass its training set as --teacher-data."
        )
    if args.gmm and not args.out_ali:
        raise TrisynthError("--gmm is for --out-ali. Add that, or leave it out.")
    gmm = args.gmm or (args.model_dir if args.out_ali else None)
    return replace(args, teacher_data=teacher_data, like=args.like or teacher_data, gmm=gmm)


def build(args: Args, outputs: Outputs) -> None:
    assert args.teacher_data and args.like
    silero.installed_model()
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    skips = Skips()
    lm = LanguageModel.read(args.lm)
    check_model_features(args.model_dir, DataDir.read(args.teacher_data, need=["feats.scp"]))
    teacher_config = _feature_options(args.teacher_data)
    student_config = _feature_options(args.like)
    gmm = _aligning_gmm(args.gmm, args.like, lm.lang) if args.gmm else None
    engine = engine_that_runs(args.model_dir, lm.lang)
    # Kaldi's scripts run jobs of their own. Our own decoder runs within each of ours.
    engine_jobs, batch_jobs = (args.jobs, Jobs()) if engine == "kaldi" else (JobOptions(), jobs)

    with resumable(), open_engine(EngineOptions(engine=engine, jobs=engine_jobs), out) as opened:
        teacher = Teacher.open(opened, args.model_dir, lm, out.scratch())
        calibration = _calibration(args, teacher, teacher_config, jobs, out)
        recordings = _recordings_to_label(args, jobs, skips)
        scanned = scan_recordings(recordings, student_config, jobs, out.scratch(), skips)
        segments = segment_dir(scanned, args.recordings)
        teacher_config, student_config = _for_mono(teacher_config), _for_mono(student_config)
        selection: Selection = {KEPT: []}
        if segments.utt2spk:
            segments = with_features(segments, teacher_config, "teacher", jobs, out.scratch())
            labels = label_segments(segments, teacher, calibration.lm_weight, batch_jobs, out.scratch())
            selection = select_stretches(segments, labels, calibration)

        writer = LabelWriter(scanned, segments, teacher_config, selection)
        if not selection[KEPT]:
            raise NothingToLabel(
                f"{args.recordings}: adds nothing to train on ({_describe(writer, skips)}). "
                "Expected speech in the teacher's language: listen to it, or lower --min-confidence."
            )
        data = writer.write(student_config, out, jobs, skips)
        words = (timed.word for _, stretch in selection[KEPT] for timed in stretch.words)
        new_words = teacher.vocabulary.write_lang(words, out.staging / "lang")
        writer.write_summary(out.staging, calibration, new_words)
        data.write(out.staging)
        if args.gmm and gmm:
            _write_alignments(data, args.gmm, gmm, out, outputs["out-ali"], jobs, skips)
    skips.report(out.staging)
    log.info("%s. Train with %s, which has %d new words", _describe(writer, Skips()), args.out_data / "lang", new_words)


def _recordings_to_label(args: Args, jobs: Jobs, skips: Skips) -> list[Recording]:
    recordings = read_recordings(args.recordings, skips)
    excluded = [*args.exclude, *([args.dev] if args.dev else [])]
    if not excluded:
        return recordings
    held_out = HeldOutAudio([recording for path in excluded for recording in read_recordings(path, Skips())], jobs)
    return held_out.removed_from(recordings, skips)


def _feature_options(data_dir: Path) -> FeatureConfig:
    config = verified_config(DataDir.read(data_dir, need=["feats.scp"]))
    if config.extra_columns:
        raise TrisynthError(
            f"{data_dir}: has pitch columns, which label cannot compute. Use features without pitch here, "
            "and then run steps/make_mfcc_pitch.sh on the output."
        )
    return config


def _for_mono(config: FeatureConfig) -> FeatureConfig:
    """The recordings now have one channel, which is the one that --channel named."""
    return replace(config, values={**config.values, "channel": -1}) if config["channel"] > 0 else config


def _aligning_gmm(gmm_dir: Path, like: Path, lang: Lang) -> GmmHmm:
    try:
        gmm = GmmHmm.read(gmm_dir, lang)
        gmm.check_features(DataDir.read(like), gmm_dir)
    except TrisynthError as error:
        raise TrisynthError(f"--out-ali needs a GMM for the features of {like}, as --gmm. {error}") from None
    return gmm


def _calibration(args: Args, teacher: Teacher, config: FeatureConfig, jobs: Jobs, out: Output) -> Calibration:
    calibration = Calibration.usual(teacher)
    if args.dev:
        dev = read_held_out(args.dev, "wav.scp")
        vocabulary = teacher.vocabulary
        speller = PhoneSpeller.of(vocabulary.spelt_entries(), vocabulary.lang, args.lexicon)
        references = speller.references(dev).transcripts
        if "feats.scp" in dev.tables and dev.files == config.attach_to(dev).files:
            dev = with_checked_features(dev, Skips())
        else:
            dev = with_features(without_features(dev).usable(Skips()), config, "dev", jobs, out.scratch())
        calibration = Calibration.on_dev(teacher, dev, references)
        log.info("the labels of %s get %.2f%% of dev phones wrong", args.model_dir, calibration.dev_rate)
    if args.min_confidence is None:
        return calibration
    return replace(calibration, min_stretch_confidence=args.min_confidence, min_speaker_confidence=0)


def _write_alignments(
    data: DataDir, gmm_dir: Path, gmm: GmmHmm, out: Output, out_ali: Output, jobs: Jobs, skips: Skips
) -> None:
    corpus = Corpus.of(relocated(data, out.final, out.staging), Lang.read(out.staging / "lang"))
    alignments, transforms = align_corpus(corpus, gmm, jobs)
    for utterance in data.utt2spk.keys() - alignments.keys():
        skips.add(utterance, "no path through the transcript")
    write_ali_dir(out_ali.staging, gmm_dir, data, alignments, transforms, jobs=jobs)


def _describe(writer: LabelWriter, skips: Skips) -> str:
    minutes = writer.minutes()
    parts = [f"kept {minutes.pop(KEPT):.1f} minutes"]
    parts += [f"dropped {value:.1f} with {reason}" for reason, value in minutes.items() if value >= 0.05]
    return "; ".join([*parts, f"recordings: {skips.describe()}"] if skips.by_reason else parts)
