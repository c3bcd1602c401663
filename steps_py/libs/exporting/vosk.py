"""The model dir that Vosk loads.

am/        final.mdl, and global_cmvn.stats if the model has online CMVN
conf/      model.conf for the decoder, and mfcc.conf or fbank.conf
graph/     HCLG.fst, words.txt and phones/word_boundary.int
ivector/   the extractor, if the network takes i-vectors
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.new_words import WORDS_FOR_VOSK, write_with_listed_words
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.kaldi.workspace import Workspace, open_workspace
from steps_py.libs.exporting.chain_model import EXTRACTOR_FILES, ChainModel
from steps_py.libs.exporting.word_positions import PlacedModel
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig
from utils_py.io.archive import read_object, write_object
from utils_py.io.fst import read_fst, write_fst
from utils_py.io.fst_arrays import FstArrays
from utils_py.io.textfile import read_words, write_lines
from utils_py.model.modeldir import CHAIN_SUBSAMPLING, read_transitions
from utils_py.model.tree import Tree
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import spell
from utils_py.runtime.outputs import Output

# Vosk multiplies the graph's costs by this before it picks the words.
_VOSK_GRAPH_SCALE = 0.9
_SEARCH = {"beam": 13, "lattice-beam": 6, "min-active": 200, "max-active": 7000}
# The seconds of silence that end an utterance, if the search is sure of its words, less sure, or not at all.
_ENDPOINTS = {f"endpoint.rule{rule}.min-trailing-silence": seconds for rule, seconds in {2: 0.5, 3: 1, 4: 2}.items()}


@dataclass(frozen=True)
class VoskSource:
    model: ChainModel
    features: FeatureConfig
    extractor: Path | None
    lm: LanguageModel
    setting: Setting


def write_vosk_dir(source: VoskSource, out: Output) -> None:
    """Kaldi's programs compile the graph."""
    model, lm, path = source.model, source.lm, out.staging
    uses_online_cmvn = model.uses_online_cmvn()
    model.check_extractor(source.extractor)
    if lm.unit != "word":
        raise TrisynthError(f"{lm.path}: is a model of phones. Make one of words, with make-lm --unit word.")
    transitions = read_transitions(model.path, lm.lang)
    tree = read_object(model.tree_file, Tree.read)
    for name in ("am", "conf", "graph/phones"):
        (path / name).mkdir(parents=True)

    with open_workspace(JobOptions(), out, need_scripts=False) as workspace:
        if lm.subwords:
            log.info("Vosk cannot join subwords, so it gets the %d likeliest words that they spell", WORDS_FOR_VOSK)
            write_with_listed_words(lm, WORDS_FOR_VOSK, workspace.path / "lm")
            lm = LanguageModel.read(workspace.path / "lm")
        placed = PlacedModel.of(tree, transitions, lm.lang)
        write_object(path / "am/final.mdl", placed.transitions.write, model.is_binary)
        with (path / "am/final.mdl").open("ab") as file:
            file.write(model.network)
        _compile_graph(placed, lm, source.setting.penalty, workspace)
        shutil.move(workspace.path / "HCLG.fst", path / "graph/HCLG.fst")
        shutil.copyfile(lm.path / "words.txt", path / "graph/words.txt")
    # The logs name paths, and the dir is handed on.
    shutil.rmtree(out.logs)
    write_lines(path / "graph/phones/word_boundary.int", (f"{phone} {place}" for phone, place in placed.places.items()))

    decoder = _SEARCH | _ENDPOINTS | {"endpoint.silence-phones": ":".join(map(str, placed.silences))}
    decoder["acoustic-scale"] = round(_VOSK_GRAPH_SCALE / source.setting.lm_weight, 4)
    _write_options(path / "conf/model.conf", decoder | {"frame-subsampling-factor": CHAIN_SUBSAMPLING})
    _write_options(path / f"conf/{source.features.kind}.conf", _online_options(source.features))
    if uses_online_cmvn:
        shutil.copyfile(model.path / "global_cmvn.stats", path / "am/global_cmvn.stats")
    if source.extractor:
        (path / "ivector").mkdir()
        for name in EXTRACTOR_FILES:
            shutil.copyfile(source.extractor / name, path / "ivector" / name)
        write_lines(path / "ivector/splice.conf", read_words(source.extractor / "splice_opts"))


def _compile_graph(placed: PlacedModel, lm: LanguageModel, penalty: float, workspace: Workspace) -> None:
    """Write HCLG.fst into the workspace. Each word costs `penalty` more."""
    grammar = FstArrays.of(read_fst(lm.path / "G.fst"))
    grammar.arcs["cost"][grammar.arcs["olabel"] != 0] += penalty
    write_fst(workspace.path / "G.fst", grammar.to_fst())
    write_fst(workspace.path / "L.fst", placed.lexicon.to_fst())
    write_object(workspace.path / "tree", placed.tree.write)
    write_object(workspace.path / "transitions", placed.transitions.write)
    write_lines(workspace.path / "disambig.int", map(str, placed.disambig))
    options = ("--transition-scale=1", "--self-loop-scale=1", "--read-disambig-syms=disambig.int")
    workspace.run("compile-graph", *options, "tree", "transitions", "L.fst", "G.fst", "HCLG.fst")


def _online_options(features: FeatureConfig) -> dict[str, object]:
    """Without the options of compute-mfcc-feats itself, which Vosk would refuse."""
    kept = {"dither", "energy-floor", "snip-edges", *features.meaning}
    return {name: value for name, value in features.changed().items() if name in kept}


def _write_options(path: Path, options: dict[str, object]) -> None:
    write_lines(path, (f"--{name}={spell(value)}" for name, value in options.items()))
