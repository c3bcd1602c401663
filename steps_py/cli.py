"""The `trisynth` command: pick a step, parse its options, and turn failures into one message."""

from __future__ import annotations

import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

from utils_py import __version__
from utils_py.errors import TrisynthError, describe_os_error, excerpt, log
from utils_py.runtime.options import parse, usage
from utils_py.runtime.process import THREAD_VARIABLES, tune_memory

COMMANDS = {
    "Adding speech": {
        "augment": "real + synthetic speech, ready to train on",
        "select": "find out on dev whether synthetic speech helps",
        "sample-pseudo": "labelled pseudo-utterances from a GMM-UBM",
        "coverage": "count seen, rare, unseen and constructable triphones",
        "diagnose": "which generator predicts held-out triphones best",
        "fit": "fit the trajectory model",
        "track-formants": "fit the cascade formant model",
        "synthesise": "synthetic speech alone",
    },
    "Data dirs": {
        "init": "make the steps available in a Kaldi egs dir",
        "validate": "check a data dir as Kaldi would",
        "combine": "combine data dirs and their alignments, dropping nothing",
        "subset": "some minutes of a data dir, or a mix of real and synthetic",
        "hold-out": "split off a dev set",
        "perturb-speed": "add slower and faster copies of the audio",
        "copy-data": "a clean copy of a data dir, in any matrix format",
        "add-deltas": "store deltas in a data dir, and adapt its alignment dir",
        "export-lhotse": "a data dir as a lhotse CutSet",
        "export-ctm": "the phones of an alignment dir, with their times",
        "regenerate": "rebuild an output from its record",
    },
    "Training and scoring": {
        "prepare-lang": "a lang dir from a dict dir",
        "make-pinyin-dict": "a dict dir for Mandarin",
        "make-feats": "MFCCs or filterbanks, and CMVN statistics",
        "make-lm": "a phone or word bigram",
        "train-mono": "train a monophone GMM",
        "train-tri": "train a tied-triphone GMM",
        "train-nnet": "train a neural hybrid or CTC model",
        "align": "align a data dir with a GMM",
        "decode": "transcribe a data dir",
        "rescore": "choose from N-best lists with the formant library",
        "tune": "choose the language-model weight on dev",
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
    "The papers' front ends and experiments": {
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
# A script named select.py would hide Python's own module from every step that is run by its path.
_MODULES = {"select": "select_data"}


def _overview() -> str:
    lines = ["Usage: trisynth <command> [options] <arguments>"]
    for heading, commands in COMMANDS.items():
        lines += ["", heading, *(f"  {name:<22} {summary}" for name, summary in commands.items())]
    return "\n".join([*lines, "", "trisynth <command> --help describes each."])


def load_command(name: str) -> ModuleType:
    """The module of a command, or of a corpus script named as local/<corpus>."""
    if any(name in commands for commands in COMMANDS.values()):
        return importlib.import_module(f"steps_py.{_MODULES.get(name, name.replace('-', '_'))}")
    if name.startswith("local/") and name[6:].isidentifier():
        try:
            return importlib.import_module(name.replace("/", "."))
        except ModuleNotFoundError:
            raise TrisynthError(f"{name} is part of a trisynth checkout: use that checkout's .venv.") from None
    raise TrisynthError(f"there is no command '{excerpt(name)}'. trisynth --help lists them.")


def run_command(name: str, argv: Sequence[str]) -> None:
    """Run one command, as in run_command("validate", ["data/train"]). Raises TrisynthError."""
    module = load_command(name)
    if "--help" in argv or "-h" in argv:
        print(usage(f"trisynth {name}", module.__doc__ or "", module.Args))
    elif hasattr(module, "build"):
        from steps_py.driver import build

        build(name, module, parse(module.Args, argv))
    else:
        module.run(parse(module.Args, argv))


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] in ("-h", "--help", "--version"):
        print(f"trisynth {__version__}" if words == ["--version"] else _overview())
        return 0 if words else 2
    # Jobs are the only parallelism: a sum split among threads would round differently on each machine.
    for variable in THREAD_VARIABLES:
        os.environ[variable] = "1"
    tune_memory()
    name = words[0] if words[0].startswith("local/") else words[0].replace("_", "-")
    name = next((command for command, module in _MODULES.items() if module == name.replace("-", "_")), name)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"trisynth {excerpt(name).replace('%', '%%')}: %(message)s"))
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run_command(name, words[1:])
    except TrisynthError as error:
        log.error("%s", error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        log.error("%s", describe_os_error(error))
    except MemoryError:
        log.error("out of memory. Run again with a lower --nj, or ask for less.")
    except KeyboardInterrupt:
        log.error("interrupted. Finished outputs are whole; run again to go on.")
        return 130
    else:
        return 0
    finally:
        signal.signal(signal.SIGTERM, earlier)
    return 1


if __name__ == "__main__":
    sys.exit(main())
