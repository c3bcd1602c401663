"""Decoding with Kaldi's own graphs, decoders and lattice tools."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis, NbestLists
from steps_py.libs.engine.kaldi.workspace import Workspace, num_jobs, script_flags
from steps_py.libs.engine.protocol import NETWORK_FILE, Recognition, Transcripts
from utils_py.data.datadir import DataDir
from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.stored import num_frames
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.model.modeldir import ADAPTING_GMM, CHAIN_SUBSAMPLING, NO_MODEL_REMEDY, GmmHmm, kaldi_model_kind

_NNET2_FLAGS = script_flags(lattice_beam=6)
# By the language model's unit. Lattices of phones grow so fast that they are narrow, and made near the best weight.
_CHAIN_FLAGS = {
    "phone": script_flags(acwt=1.25, beam=12, lattice_beam=2.5, skip_diagnostics="true"),
    "word": script_flags(acwt=1.0, beam=15, lattice_beam=6, skip_diagnostics="true"),
}


class KaldiRecogniser:
    """Decodes each data dir to lattices once, and takes the best path at each weight.

    The model is a GMM, a chain model without i-vectors, or an nnet2 network with any GMM that gives it fMLLR.
    """

    def __init__(self, workspace: Workspace, model_dir: Path, lm: LanguageModel) -> None:
        if (model_dir / NETWORK_FILE).is_file():
            raise TrisynthError(f"{model_dir}: Kaldi cannot run the embedded engine's network. Use --engine embedded.")
        require_files(model_dir, ["final.mdl", "tree"], NO_MODEL_REMEDY)
        self.kind = kaldi_model_kind(model_dir, lm.lang)
        if (model_dir / "final.ie.id").is_file():
            raise TrisynthError(
                f"{model_dir}: this network takes i-vectors, which trisynth does not extract. "
                "Decode it with Kaldi's steps/nnet3/decode.sh."
            )
        self._workspace = workspace
        self._lm = lm
        self._gmm_dir = model_dir if self.kind == "gmm" else model_dir / ADAPTING_GMM
        self._gmm = GmmHmm.read(self._gmm_dir, lm.lang) if self._gmm_dir.is_dir() else None
        # For each data dir that has been decoded, the dir of the workspace that has its lattices.
        self._decode_dirs: dict[Path, str] = {}
        if self._gmm:
            workspace.add_model(self._gmm_dir, "gmm")
        if self.kind != "gmm":
            workspace.add_model(model_dir, "nnet")
        lang = workspace.add_lang(lm.path, "lm")
        flags = script_flags(self_loop_scale=1.0) if self.kind == "chain" else []
        workspace.run("utils/mkgraph.sh", *flags, lang, "gmm" if self._gmm else "nnet", "graph")

    def transcribe(self, data: DataDir, lm_weights: Sequence[float], penalty: float = 0.0) -> list[Transcripts]:
        """The best words at each weight. An utterance that has no lattice gets no words."""
        results = []
        for weight in lm_weights:
            lattices = self._lattices(data, penalty)
            self._workspace.run("lattice-best-path", f"--lm-scale={weight}", lattices, "ark:best.ark")
            empty: Transcripts = {utterance: [] for utterance in data.utterances}
            results.append(empty | self._read_words("best.ark"))
        return results

    def recognise(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Iterator[Recognition]:
        """The best words of each utterance, and the posteriors of the phones in its lattice."""
        (transcripts,) = self.transcribe(data, [lm_weight], penalty)
        workspace = self._workspace
        lang = self._lm.lang
        workspace.run("lattice-to-post", f"--acoustic-scale={1 / lm_weight}", self._lattices(data), "ark:post.ark")
        model = "gmm/final.mdl" if self.kind == "gmm" else "nnet/final.mdl"
        workspace.run("post-to-phone-post", model, "ark:post.ark", "ark,t:phone_post.txt")
        by_utterance = read_table(workspace.path / "phone_post.txt", "text")
        step = CHAIN_SUBSAMPLING if self.kind == "chain" else 1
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
            self._decode_dirs[data.path] = self._decode(data)
        add_penalty = f"lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:-|" if penalty else ""
        return f"ark:gunzip -c {self._decode_dirs[data.path]}/lat.*.gz|{add_penalty}"

    def _decode(self, data: DataDir) -> str:
        """Returns the decode dir. Kaldi's scripts take the model from the dir above it."""
        workspace = self._workspace
        name = workspace.add_data(data, f"data{len(self._decode_dirs)}")
        flags = script_flags(nj=num_jobs(data), skip_scoring="true")
        if self._gmm:
            self._gmm.check_features(data, self._gmm_dir)
            script = "decode" if self._gmm.unadapted is None else "decode_fmllr"
            workspace.run_step(script, *flags, "graph", name, f"gmm/{name}")
            flags += script_flags(transform_dir=f"gmm/{name}")
        if self.kind == "gmm":
            return f"gmm/{name}"
        if self.kind == "chain":
            workspace.run_step("nnet3/decode", *flags, *_CHAIN_FLAGS[self._lm.unit], "graph", name, f"nnet/{name}")
        else:
            workspace.run_step("nnet2/decode", *flags, *_NNET2_FLAGS, "graph", name, f"nnet/{name}")
        return f"nnet/{name}"

    def _read_words(self, archive: str) -> Transcripts:
        word_of = {word_id: word for word, word_id in self._lm.lang.words.items()}
        # Word ids are stored as alignments are, in vectors of integers.
        entries = read_archive(self._workspace.path / archive, Reader.alignment)
        return {key: [word_of[word_id] for word_id in word_ids] for key, word_ids in entries}
