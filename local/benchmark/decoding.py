"""Decoding words with the triphone GMM, beside Kaldi's gmm-latgen-faster at the same beam."""

from __future__ import annotations

from collections.abc import Iterator

from local.benchmark import peers
from local.benchmark.bench import EMBEDDED, Bench
from local.benchmark.timing import Comparison, time_call, trisynth
from steps_py.libs.decoding.decoder import BEAM, MAX_ACTIVE
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.embedded.recogniser import GmmRecogniser
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.tuning import USUAL_WEIGHTS
from utils_py.data.datadir import DataDir
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.runtime.jobs import Jobs

_LM_WEIGHT = USUAL_WEIGHTS["word"]["gmm"]


def compare(bench: Bench) -> Iterator[Comparison]:
    """Time the search of the dev set, and then all of `decode`, with its start-up and its graph."""
    dev = DataDir.read(bench.dev)
    recogniser = GmmRecogniser(bench.work / "tri", LanguageModel.read(bench.word_lm()), Jobs())
    # This compiles the loops.
    recogniser.transcribe(dev.subset(dev.utterances[:1]), _LM_WEIGHT)
    results: list[Transcripts] = []
    search_seconds = time_call(lambda: results.append(recogniser.transcribe(dev, _LM_WEIGHT)))
    work = f"Decoding words (dev WER {_error_rate(dev, results[0]):.2f})"
    if absence := peers.kaldi_absence():
        yield Comparison(work, search_seconds, "`gmm-latgen-faster`", absence)
        return
    with bench.scratch() as scratch:
        command = trisynth("decode", EMBEDDED, bench.dev, bench.word_lm(), bench.work / "tri", scratch / "decode")
    kaldis_graph, kaldis_search, hypotheses = _decode_with_kaldi(bench)
    peer = f"`gmm-latgen-faster` (dev WER {_error_rate(dev, hypotheses):.2f})"
    yield Comparison(work, search_seconds, peer, kaldis_search)
    peer = "the same after `mkgraph.sh`"
    yield Comparison("`decode`, with its graph", command.seconds, peer, kaldis_graph + kaldis_search)


def _decode_with_kaldi(bench: Bench) -> tuple[float, float, Transcripts]:
    """The seconds of building the graph and of the search, and the best words.

    Kaldi is spared what we do not make either: its lattices are as thin as can be, and are not determinised.
    """
    with peers.kaldi_workspace(bench, bench.dev) as kaldi:
        kaldi.add_model(bench.work / "tri", "tri")
        kaldi.add_lang(bench.word_lm(), "lm")
        graph_seconds = time_call(lambda: kaldi.run("utils/mkgraph.sh", "lm", "tri", "graph"))
        search = (f"--beam={BEAM}", f"--max-active={MAX_ACTIVE}", f"--acoustic-scale={1 / _LM_WEIGHT}")
        lattices = ("--lattice-beam=0.1", "--determinize-lattice=false", "--allow-partial=true")
        cmvn = "apply-cmvn --utt2spk=ark:data/utt2spk scp:data/cmvn.scp scp:data/feats.scp ark:-"
        inputs = ("tri/final.mdl", "graph/HCLG.fst", f"ark:{cmvn} | add-deltas ark:- ark:- |")
        command = ("gmm-latgen-faster", *search, *lattices, *inputs, "ark:/dev/null", "ark:words.ark")
        search_seconds = time_call(lambda: kaldi.run(*command))
        word_ids = dict(read_archive(kaldi.path / "words.ark", Reader.alignment))
    word_of = {number: word for word, number in LanguageModel.read(bench.word_lm()).lang.words.items()}
    hypotheses = {utterance: [word_of[number] for number in numbers] for utterance, numbers in word_ids.items()}
    return graph_seconds, search_seconds, hypotheses


def _error_rate(dev: DataDir, hypotheses: Transcripts) -> float:
    references = {utterance: dev.words(utterance) for utterance in dev.utterances}
    return Errors.count(references, {utterance: hypotheses.get(utterance, []) for utterance in references}).rate
