"""Every option of the recipe, once. None means that it was not given, and presets.py then settles it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from utils_py.runtime.options import option

STAGES = ("prepare", "features", "baseline", "fit", "synthesise", "pseudo", "combine", "gmm", "nnet", "score")
LAST_STAGE = len(STAGES) - 1
LAST_BASELINE_STAGE = STAGES.index("baseline")
LIGHT_ENCODER = "openai/whisper-base"
USUAL_ENCODER = f"facebook/w2v-bert-2.0+{LIGHT_ENCODER}"

_main = partial(option, main=True)
_text = partial(option, heading="The text")
_speech = partial(option, heading="The speech")
_models = partial(option, heading="The models")
_networks = partial(option, heading="The networks")
_comparison = partial(option, heading="The comparison")
_other_speech = partial(option, heading="Kaldi dirs, and the corpora of egs/")


@dataclass(frozen=True)
class TrainingOptions:
    """The options that hold whatever the speech, and those for recordings."""

    target_text: Path | None = _main(None, "sentences of the language, for the language model and for synthesis")
    encoder: str | None = _main(
        None, f"a pretrained encoder, or none. {LIGHT_ENCODER} is the light one; recordings get w2v-BERT beside it"
    )
    export: str | None = _main(
        None, "vosk trains a small chain model with Kaldi, taught by the encoder, for Vosk", choices=("vosk", "none")
    )
    stage: int = _main(0, f"first stage to run, of 0 to {LAST_STAGE}")
    stop_stage: int = _main(LAST_STAGE, "last stage to run")
    nj: int | None = _main(None, "parallel jobs, which change no result; else 2", "run", minimum=1, maximum=10000)

    tier: tuple[str, ...] = _text((), "the tier that holds the transcription, if it is not guessed right; may repeat")
    letters: Path | None = _text(None, "a table of letters and their sounds, for digraphs and tone marks")
    lexicon: Path | None = _text(None, "your pronunciations; with Kaldi dirs, those of words that --dict lacks")
    arpa: Path | None = _text(None, "your own language model of words, in place of a trigram of the text")
    language: str | None = _text(None, "the language's name, for the recogniser's README")

    untranscribed: Path | None = _speech(
        None, "a folder of audio or a data dir, for a teacher to label; for a corpus of egs/, rest is its other speech"
    )
    new_sets: bool | None = _speech(
        None, "for recordings: draw dev and test anew, where the work dir would keep its own"
    )
    word_times: bool | None = _speech(
        None, "for recordings: write the times of your words and phones to exp/word_times"
    )
    align_with: str | None = _speech(None, "an encoder for first alignments and as a teacher, but not for the models")
    feat_config: Path | None = _speech(None, "feature options; else those of your features, or conf/mfcc.conf")
    train_minutes: float | None = _speech(None, "use only this much of the training speech", minimum=0.01)
    narrow: bool | None = _speech(None, "fill those minutes with as few different triphones as can be")

    models: str | None = _models(None, "of gmm, hybrid, ctc and chain; else the first three, or ctc for recordings")
    engine: str | None = _models(None, "auto is kaldi if KALDI_ROOT is set", choices=("auto", "kaldi", "embedded"))
    cmd: str | None = option(None, "Kaldi's run.pl, queue.pl or slurm.pl with its options; else local processes", "run")
    gmm: str | None = _models(
        None,
        "auto is lda-mllt with most encoders, else as in --ali, else sat with Kaldi, and else deltas",
        choices=("auto", "deltas", "lda-mllt", "sat"),
    )
    leaves: int | None = _models(None, "most tied states of the triphone models; else 300", minimum=1, maximum=1e5)
    gaussians: int | None = _models(None, "their Gaussians; else 2000", minimum=1, maximum=1e6)
    conf: Path | None = _models(None, "dir of option files for the steps; else trisynth's conf/")

    updates: int | None = _networks(
        None, "updates of each network; else 4000, or on an encoder 1500, and 3000 for recordings", minimum=10
    )
    quick: bool | None = _networks(
        None, "the embedded networks get 70% of those, at a faster pace; true for recordings where that is 3000"
    )
    networks: int | None = _networks(
        None, "networks that each model averages; else 1, or for recordings 4, and 2 on Whisper", minimum=1, maximum=20
    )
    frame_subsampling_factor: int | None = _networks(
        None, "2 gives 50 outputs a second, for a spelling with many letters; else 3, for 33", minimum=2, maximum=3
    )
    hires: bool | None = _networks(None, "false gives the networks the GMM's features, and not 40 cepstra of the audio")

    arms: str | None = _comparison(
        None, "arms besides baseline; else speed,specaugment,synthetic,trajectory,pseudo, or fewer for recordings"
    )
    doses: str | None = _comparison(
        None, "further doses of synthetic speech, for the report; else 2, or none for recordings"
    )
    select_minutes: float | None = _comparison(
        None, "time for the guard to try further arms; else 3, or 0 for recordings", minimum=0
    )
    seed: int | None = _comparison(None, "seed of synthesis, sampling and the first models; else 0", minimum=0)
    seeds: int | None = _comparison(None, "models to train on each arm; else 1", minimum=1, maximum=100)
    wer: bool | None = _comparison(
        None, "also measure word and character error rates; true for recordings, which go by those"
    )

    @property
    def stage_numbers(self) -> range:
        return range(max(self.stage, 0), min(self.stop_stage, LAST_STAGE) + 1)


@dataclass(frozen=True)
class RecipeOptions(TrainingOptions):
    """The options of run.sh, which add the choice of speech."""

    work: Path | None = _main(None, "where data/ and exp/ go, and the options are kept; else beside run.sh")
    recordings: Path | None = _main(None, "audio with .txt, .lab, ELAN or TextGrid transcripts, or a lhotse manifest")
    demo: bool | None = _main(None, "true unless an option chooses the speech, the models or the arms")

    train: Path | None = _other_speech(None, "your data dir to train on")
    dev: Path | None = _other_speech(None, "your data dir to tune on; else one is held out of --train")
    test: Path | None = _other_speech(None, "your data dir to measure on")
    dict: Path | None = _other_speech(None, "your dict dir")
    lang: Path | None = _other_speech(None, "your lang dir, in place of --dict")
    ali: Path | None = _other_speech(None, "with --lang: your GMM's alignments of --train, to start from")
    name: str | None = _other_speech(None, "the corpus of egs/; else prompts")
    corpus: Path | None = _other_speech(None, "the dir of that corpus")
    paper: str | None = _other_speech(
        None, "after stage 2, run trisynth replicate-NAME instead: triphones, pseudo, formant, units, merging or none"
    )
