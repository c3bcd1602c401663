"""The table of commands, and what a command's module has to provide."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from utils_py.errors import TrisynthError, excerpt, require_full_install

COMMANDS = {
    "From recordings to transcripts": {
        "train": "a recogniser from a folder of recordings and transcripts",
        "import": "data dirs from a folder of recordings and transcripts",
        "make-dict": "a dict dir from the spelling, or from your lexicon",
        "make-recogniser": "one dir with all that transcribe needs",
        "transcribe": "the words of recordings, as text, ELAN, TextGrid, CTM or SRT",
        "align-text": "the times of a long transcript's phrases, words and phones",
        "check-transcripts": "list the transcripts that do not fit their audio",
        "segment-long": "cut long recordings and their transcripts into utterances",
        "time-words": "the times of a data dir's words and phones, for ELAN and Praat",
        "export": "a model for sherpa-onnx or Vosk, which run on a phone",
    },
    "Adding speech": {
        "augment": "real + synthetic speech, ready to train on",
        "augment-chain": "the same for a chain recipe, with two feature sets and lattices",
        "select": "find out on dev whether synthetic speech helps",
        "label": "transcribe recordings with a recogniser, to train on",
        "self-train": "train teachers and label with them, while dev improves",
        "sample-pseudo": "labelled pseudo-utterances from a GMM-UBM",
        "coverage": "count seen, rare, unseen and constructable triphones",
        "synthesise": "synthetic speech alone",
    },
    "Data dirs": {
        "init": "make the steps available in a Kaldi egs dir",
        "validate": "check a data dir as Kaldi would",
        "combine": "combine data dirs and their alignments, dropping nothing",
        "subset": "some minutes of a data dir, or a mix of real and synthetic",
        "hold-out": "split off a dev set",
        "remove-overlap": "take the speech and sentences of dev and test out of training",
        "perturb-speed": "add slower and faster copies of the audio",
        "copy-data": "a clean copy of a data dir, in any matrix format",
        "add-deltas": "store deltas in a data dir, and adapt its alignment dir",
        "export-lhotse": "a data dir as a lhotse CutSet",
        "export-ctm": "the phones of an alignment dir, with their times",
        "regenerate": "rebuild an output, or all those of a recipe, from the records",
    },
    "Training and scoring": {
        "prepare-lang": "a lang dir from a dict dir",
        "make-pinyin-dict": "a dict dir for Mandarin",
        "make-feats": "MFCCs, filterbanks or a pretrained encoder's features",
        "make-lm": "a language model of phones or words",
        "train-mono": "train a monophone GMM",
        "train-tri": "train a tied-triphone GMM",
        "train-nnet": "train a neural hybrid or CTC model",
        "train-chain": "train a chain TDNN-F with Kaldi",
        "align": "align a data dir with a GMM",
        "decode": "transcribe a data dir",
        "tune": "choose the language-model weight and the insertion penalty on dev",
        "score": "tune on dev, and measure error rates on test",
        "results": "a table of scores, with bootstrap intervals",
        "compare": "make, train and score several arms",
        "report": "a page that shows the results and the speech",
    },
    "Other units": {
        "convert-units": "a lang dir and alignments for biphones, diphones or bi-diphones",
        "merge-contexts": "a lang dir whose trees ask about context categories",
        "compare-segments": "the edit distance and the shift between two segmentations",
    },
    "The papers' models, front ends and experiments": {
        "fit": "fit the trajectory model",
        "track-formants": "fit the cascade formant model",
        "diagnose": "which generator predicts held-out triphones best",
        "rescore": "choose from N-best lists with the formant library",
        "smooth-feats": "ARMA or RASTALP filtering",
        "make-cepstra": "cepstra of filterbanks, or of their trajectories",
        "add-garbage": "a lang dir with the triphone paper's garbage phone",
        "remove-garbage": "a model without that phone",
        "replicate-triphones": "the tables of the triphone paper",
        "replicate-pseudo": "the sweeps of the pseudo-utterance paper",
        "replicate-formant": "the formant paper's rescoring experiment",
        "replicate-units": "the tables of the transition paper, and units with synthesis",
        "replicate-merging": "the tables of the context-merging paper",
    },
}
# What most users need, in the order in which they need it.
MAIN_COMMANDS = (
    "train",
    "transcribe",
    "align-text",
    "init",
    "coverage",
    "augment",
    "label",
    "select",
    "compare",
    "report",
    "regenerate",
)

# A script named select.py would hide Python's own module from every step that is run by its path.
# No module can be named import.
_MODULE_NAMES = {"select": "select_data", "import": "import_recordings"}
_CHECKOUT_PREFIX = "local/"


@dataclass(frozen=True)
class Command:
    """What the module of a command defines. It has either `build` or `run`."""

    name: str
    # The module's docstring: a summary, an example, and any notes.
    doc: str
    # The dataclass of its options and arguments.
    Args: type
    # build(args, outputs) fills output dirs, which the driver locks, records and commits.
    build: Callable[[Any, Any], None] | None
    # run(args) is for a command that prints, or that only runs other commands.
    run: Callable[[Any], None] | None
    # resolve(args) replaces values such as `auto` before they are recorded. It is optional.
    resolve: Callable[[Any], Any] | None
    # is_outdated(dir) says that an earlier release's output holds a wrong result, and is to be made again. Optional.
    is_outdated: Callable[[Path], bool] | None
    # from_record(args) drops the recorded settings that had no effect, and that a user may not give. It is optional.
    from_record: Callable[[Any], Any] | None
    # IS_HANDED_ON says that people pass the output on, so that its record names no path outside the work dir.
    is_handed_on: bool


def summaries() -> dict[str, str]:
    """Every command, with what it does."""
    return {name: summary for commands in COMMANDS.values() for name, summary in commands.items()}


def command_name(word: str) -> str:
    """The command that a word stands for. The name of its script serves too, as in select_data."""
    if word.startswith(_CHECKOUT_PREFIX):
        return word
    by_module = {module: name for name, module in _MODULE_NAMES.items()}
    return by_module.get(word.replace("-", "_"), word.replace("_", "-"))


def load_command(name: str) -> Command:
    """Import a command, or a script of the checkout that is named as local/<script>."""
    if name in summaries():
        if name != "transcribe":
            require_full_install("this command")
        module = importlib.import_module("steps_py." + _MODULE_NAMES.get(name, name.replace("-", "_")))
    elif name.startswith(_CHECKOUT_PREFIX) and name.removeprefix(_CHECKOUT_PREFIX).isidentifier():
        try:
            module = importlib.import_module(name.replace("/", "."))
        except ModuleNotFoundError:
            raise TrisynthError(f"{name} is part of a trisynth checkout: use that checkout's .venv.") from None
    else:
        raise _no_such_command(name)
    defined = vars(module)
    if "Args" not in defined or not defined.keys() & {"build", "run"}:
        raise _no_such_command(name)
    doc = module.__doc__ or ""
    functions = {key: defined.get(key) for key in ("build", "run", "resolve", "is_outdated", "from_record")}
    return Command(name, doc, module.Args, is_handed_on=defined.get("IS_HANDED_ON", False), **functions)


def _no_such_command(name: str) -> TrisynthError:
    return TrisynthError(f"there is no command '{excerpt(name)}'. trisynth --help all lists them.")
