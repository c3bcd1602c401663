"""Decoding with Kaldi's own graphs, decoders and lattice tools."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis, NbestLists
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.engine.kaldi.workspace import Workspace, num_jobs, script_flags
from steps_py.libs.engine.protocol import Transcripts
from utils_py.data.datadir import DataDir
from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.stored import num_frames
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.model.modeldir import (
    ADAPTING_GMM,
    CHAIN_SUBSAMPLING,
    NO_MODEL_REMEDY,
    ONLINE_CMVN_FILE,
    GmmHmm,
    read_transitions,
)

# Dirs of the workspace.
_MODEL = "am"
_GRAPH = "graph"
_NNET2_FLAGS = script_flags(lattice_beam=6)
# By the language model's unit. Lattices of phones grow so fast that they are narrow, and made near the best weight.
_CHAIN_FLAGS = {
    "phone": script_flags(acwt=1.25, beam=12, lattice_beam=2.5, skip_diagnostics="true"),
    "word": script_flags(acwt=1.0, beam=15, lattice_beam=6, skip_diagnostics="true"),
}


class _LatticeRecogniser(ABC):
    """A `Recogniser` that decodes each data dir to lattices once, and takes the best path at each weight."""

    # The frames of features for each frame of a lattice.
    _subsampling = 1
    _graph_flags: Sequence[object] = ()

    def __init__(self, model_dir: Path, lm: LanguageModel, workspace: Workspace) -> None:
        require_files(model_dir, ["final.mdl", "tree"], NO_MODEL_REMEDY)
        read_transitions(model_dir, lm.lang)
        if (model_dir / "final.ie.id").is_file():
            raise TrisynthError(
                f"{model_dir}: this network takes i-vectors, which trisynth does not extract. "
                "Decode it with Kaldi's steps/nnet3/decode.sh."
            )
        self._model_dir = model_dir
        self._lm = lm
        self._workspace = workspace
        # For each data dir that has been decoded, the dir of the workspace that has its lattices.
        self._decode_dirs: dict[Path, str] = {}
        graph_model = self._add_models()
        lang = workspace.add_lang(lm.path, "lm")
        workspace.run("utils/mkgraph.sh", *self._graph_flags, lang, graph_model, _GRAPH)

    def _add_models(self) -> str:
        """Copy the model into the workspace as _MODEL, and return the dir to build the graph from."""
        return self._workspace.add_model(self._model_dir, _MODEL)

    @abstractmethod
    def _decode(self, data: DataDir, name: str) -> None:
        """Write lattices into _MODEL/`name`. `name` is also the workspace's copy of `data`."""

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts:
        """The best words for every utterance. One that has no lattice gets no words."""
        lattices = self._lattices(data, penalty)
        self._workspace.run("lattice-best-path", f"--lm-scale={lm_weight}", lattices, "ark:best.ark")
        empty: Transcripts = {utterance: [] for utterance in data.utterances}
        return empty | self._read_words("best.ark")

    def recognise(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Iterator[Recognition]:
        """The best words of each utterance, and the posteriors of the phones in its lattice."""
        transcripts = self.transcribe(data, lm_weight, penalty)
        workspace = self._workspace
        lang = self._lm.lang
        workspace.run("lattice-to-post", f"--acoustic-scale={1 / lm_weight}", self._lattices(data), "ark:post.ark")
        workspace.run("post-to-phone-post", f"{_MODEL}/final.mdl", "ark:post.ark", "ark,t:phone_post.txt")
        by_utterance = read_table(workspace.path / "phone_post.txt", "text")
        step = self._subsampling
        for utterance in data.utterances:
            posteriors = np.zeros((num_frames(data, utterance), 1 + len(lang.speech_phones)), np.float32)
            # Each frame is in brackets, as pairs of a phone and its posterior.
            for output_frame, pairs in enumerate(re.findall(r"\[(.*?)\]", by_utterance.get(utterance, ""))):
                frames = slice(output_frame * step, (output_frame + 1) * step)
                fields = pairs.split()
                for phone, posterior in zip(fields[::2], fields[1::2], strict=True):
                    posteriors[frames, lang.phone_classes[int(phone)]] += float(posterior)
            yield Recognition(transcripts[utterance], posteriors)

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> NbestLists:
        """Up to `count` hypotheses each, at the graph's cost plus the acoustic one over `lm_weight`."""
        workspace = self._workspace
        options = (f"--n={count}", f"--acoustic-scale={1 / lm_weight}")
        workspace.run("lattice-to-nbest", *options, self._lattices(data), "ark:nbest.ark")
        outputs = ("ark:/dev/null", "ark:words.ark", "ark,t:graph_costs.txt", "ark,t:acoustic_costs.txt")
        workspace.run("nbest-to-linear", "ark:nbest.ark", *outputs)
        graph_costs = read_table(workspace.path / "graph_costs.txt", "text")
        acoustic_costs = read_table(workspace.path / "acoustic_costs.txt", "text")

        lists: dict[str, list[Hypothesis]] = {utterance: [] for utterance in data.utterances}
        for key, words in self._read_words("words.ark").items():
            utterance, _, _rank = key.rpartition("-")
            cost = float(graph_costs[key]) + float(acoustic_costs[key]) / lm_weight
            lists[utterance].append(Hypothesis(words, cost))
        return lists

    def _lattices(self, data: DataDir, penalty: float = 0.0) -> str:
        """An rspecifier for the lattices of `data`, which is decoded on the first call."""
        if data.path not in self._decode_dirs:
            # As in training and in Vosk, online CMVN starts afresh for each utterance.
            if (self._model_dir / ONLINE_CMVN_FILE).is_file():
                data = data.without_speakers()
            name = self._workspace.add_data(data, f"data{len(self._decode_dirs)}")
            self._decode(data, name)
            self._decode_dirs[data.path] = f"{_MODEL}/{name}"
        add_penalty = f"lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:-|" if penalty else ""
        return f"ark:gunzip -c {self._decode_dirs[data.path]}/lat.*.gz|{add_penalty}"

    def _run_decoder(self, script: str, data: DataDir, name: str, model: str, *flags: object) -> None:
        """Decode into `model`/`name`, since Kaldi's scripts take the model from the dir above the decode dir."""
        common = script_flags(nj=num_jobs(data), skip_scoring="true")
        self._workspace.run_step(script, *common, *flags, _GRAPH, name, f"{model}/{name}")

    def _decode_with_gmm(self, gmm_dir: Path, data: DataDir, name: str, model: str) -> None:
        """Decode with the GMM of `gmm_dir`, whose copy is `model`: in two passes if it is speaker-adapted."""
        gmm = GmmHmm.read(gmm_dir, self._lm.lang)
        gmm.check_dimension(data, gmm_dir)
        self._run_decoder("decode" if gmm.unadapted is None else "decode_fmllr", data, name, model)

    def _read_words(self, archive: str) -> Transcripts:
        word_of = self._lm.lang.word_names
        # Word ids are stored as alignments are, in vectors of integers.
        entries = read_archive(self._workspace.path / archive, Reader.alignment)
        return {key: [word_of[word_id] for word_id in word_ids] for key, word_ids in entries}


class GmmRecogniser(_LatticeRecogniser):
    """Decodes with a GMM-HMM from either engine."""

    kind = "gmm"

    def _add_models(self) -> str:
        # This names a fault in the model more clearly than mkgraph.sh would.
        GmmHmm.read(self._model_dir, self._lm.lang)
        return super()._add_models()

    def _decode(self, data: DataDir, name: str) -> None:
        self._decode_with_gmm(self._model_dir, data, name, _MODEL)


class Nnet2Recogniser(_LatticeRecogniser):
    """Decodes with an nnet2 network, after any GMM that gives it fMLLR transforms."""

    kind = "nnet2"

    def _add_models(self) -> str:
        network = super()._add_models()
        gmm_dir = self._model_dir / ADAPTING_GMM
        return self._workspace.add_model(gmm_dir, ADAPTING_GMM) if gmm_dir.is_dir() else network

    def _decode(self, data: DataDir, name: str) -> None:
        flags = _NNET2_FLAGS
        gmm_dir = self._model_dir / ADAPTING_GMM
        if gmm_dir.is_dir():
            self._decode_with_gmm(gmm_dir, data, name, ADAPTING_GMM)
            flags = flags + script_flags(transform_dir=f"{ADAPTING_GMM}/{name}")
        self._run_decoder("nnet2/decode", data, name, _MODEL, *flags)


class ChainRecogniser(_LatticeRecogniser):
    """Decodes with a chain model that takes no i-vectors."""

    kind = "chain"
    _subsampling = CHAIN_SUBSAMPLING
    _graph_flags = script_flags(self_loop_scale=1.0)

    def _decode(self, data: DataDir, name: str) -> None:
        self._run_decoder("nnet3/decode", data, name, _MODEL, *_CHAIN_FLAGS[self._lm.unit])
