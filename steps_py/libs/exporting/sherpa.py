"""The dir that sherpa-onnx loads as an Omnilingual CTC model.

model.onnx   from the samples of one utterance, with a mean of 0 and a variance of 1, to log posteriors every 20 ms
tokens.txt   how each of those is written
HLG.fst      the decoding graph, which is optional
README.md    that of the recogniser, with how to run this
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN
from steps_py.libs.engine.choice import portable_recogniser
from steps_py.libs.engine.kinds import MODEL_KINDS, ctc_outputs, read_kind
from steps_py.libs.engine.protocol import PortableRecogniser
from steps_py.libs.exporting import feature_graph
from steps_py.libs.exporting.readme import HOW_TO_RUN
from steps_py.libs.exporting.recogniser import encoder_graph
from steps_py.libs.exporting.tokens import spellings_of_phones
from steps_py.libs.transcribing.recogniser_dir import README, RecogniserDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.pipeline import Pipeline
from utils_py.io.fst import write_fst
from utils_py.io.fst_arrays import FstArrays
from utils_py.io.onnx_graph import INT64, Graph, Value, metadata_of, read_onnx, write_onnx
from utils_py.io.textfile import write_lines
from utils_py.runtime.options import spell

# What the loader gives and takes: the rate of the audio, and the seconds from one output to the next.
_RATE = 16000
_OUTPUT_SECONDS = 0.02
# The log posterior of what a filler is not.
_IMPOSSIBLE = -30.0
_BLANK = "<blk>"
# The loader prints this as a space.
_SPACE = "\u2581"
_INSTRUCTIONS = """Load model.onnx and tokens.txt in sherpa-onnx as an Omnilingual CTC model. In Python:

    import sherpa_onnx, soundfile
    recogniser = sherpa_onnx.OfflineRecognizer.from_omnilingual_asr_ctc("model.onnx", "tokens.txt")
    samples, rate = soundfile.read("clip.wav")
    stream = recogniser.create_stream()
    stream.accept_waveform(rate, samples)
    recogniser.decode_stream(stream)
    print(stream.result.text)

That takes the likeliest letter of each step, and makes more errors than those above.
For the language model, give HLG.fst as the graph of its ctc_fst_decoder_config.
Give it one speaker at a time, and cut long recordings at their pauses."""


def write_sherpa_dir(stored: RecogniserDir, path: Path) -> None:
    if (kind := read_kind(stored.model_dir)) != MODEL_KINDS["ctc"]:
        raise TrisynthError(
            f"{stored.path}: holds {kind.description}, and sherpa-onnx takes a CTC network. Train with --models ctc."
        )
    if options := feature_graph.unsupported_options(stored.config):
        listed = " ".join(f"--{name}={spell(value)}" for name, value in options.items())
        raise TrisynthError(f"{stored.option_file}: has {listed}, which cannot be exported. Train without that.")
    lm = LanguageModel.read(stored.lm_dir)
    recogniser = portable_recogniser(stored.model_dir, lm)
    assert recogniser is not None
    tokens, stride = ctc_outputs(stored.model_dir, lm)
    step_seconds = stride * stored.config.seconds_per_frame
    if step_seconds < _OUTPUT_SECONDS:
        raise TrisynthError(
            f"{stored.path}: its network has outputs less than 20 ms apart, which sherpa-onnx would mistime. "
            "Train with a larger --frame-subsampling-factor."
        )
    symbols = _symbols(tokens, lm)
    write_lines(path / "tokens.txt", (f"{symbol} {number}" for number, symbol in enumerate(symbols)))
    write_onnx(path / "model.onnx", _model(stored, recogniser, step_seconds, len(symbols)))

    # sherpa-onnx does not scale the scores.
    graph = FstArrays.of(recogniser.decoding_graph(stored.setting.penalty))
    scale = stored.setting.lm_weight
    graph.arcs["cost"] *= scale
    write_fst(path / "HLG.fst", replace(graph, finals=scale * graph.finals).to_fst())
    about = (stored.path / README).read_text("utf-8", "replace") if (stored.path / README).is_file() else ""
    write_lines(path / README, [f"{about.partition(HOW_TO_RUN)[0]}{HOW_TO_RUN}\n\n{_INSTRUCTIONS}"])


def _symbols(tokens: list[str], lm: LanguageModel) -> list[str]:
    """What is printed for the blank and for each token."""
    spellings = spellings_of_phones(lm) if WORD_END_TOKEN in tokens else None
    if spellings is None:
        log.warning("sherpa-onnx will print phones, since they are no letters, or the network marks no ends of words")
        return [_BLANK, *(_SPACE + ("|" if token == WORD_END_TOKEN else token) for token in tokens)]
    return [_BLANK, *(_SPACE if token == WORD_END_TOKEN else spellings[token] for token in tokens)]


def _model(stored: RecogniserDir, recogniser: PortableRecogniser, step_seconds: float, columns: int) -> onnx.ModelProto:
    graph = Graph("sherpa")
    # The loader has taken the level away, and the features depend on it.
    samples = graph.Mul(graph.Reshape(graph.input("x", [1, "samples"]), [-1]), stored.level)
    pipeline = Pipeline.read(stored.model_dir)
    features = feature_graph.normalised(graph, _features(graph, samples, stored), pipeline, stored.frame_stats)
    scores, _ = graph.include(onnx.load_model_from_string(recogniser.network()), features)  # (steps, columns)

    outputs = _at_loaders_rate(graph, scores, step_seconds, columns)
    graph.output("logits", graph.Unsqueeze(outputs, [0]), [1, "outputs", columns])
    return graph.model


def _at_loaders_rate(graph: Graph, scores: Value, step_seconds: float, columns: int) -> Value:
    """(outputs, columns): the steps, with fillers between them that change neither the best tokens nor the words.

    A filler is a sure blank, unless that would cut a token in two. A copy of the step would let a search add tokens.
    """
    step, spacing = round(_RATE * step_seconds), round(_RATE * _OUTPUT_SECONDS)
    times = graph.Range(0, graph.Mul(graph.size(scores, 0), step), spacing)  # (outputs,), in samples
    steps, is_first_of_step = graph.Div(times, step), graph.Less(graph.Mod(times, step), spacing)
    best = graph.ArgMax(scores, axis=1, keepdims=0)  # (steps,)
    next_best = graph.Pad(graph.Slice(best, [1], graph.Shape(best)), [0, 1])
    lasting = graph.Mul(best, graph.Cast(graph.Equal(best, next_best), to=INT64))  # (steps,), else the blank
    fillers = graph.Gather(_IMPOSSIBLE * (1 - np.eye(columns)), graph.Gather(lasting, steps))
    return graph.Where(graph.Unsqueeze(is_first_of_step, [1]), graph.Gather(scores, steps), fillers)


def _features(graph: Graph, samples: Value, stored: RecogniserDir) -> Value:
    config = stored.config
    if config.kind != "encoder":
        _require_rate(config.rate, stored)
        return feature_graph.spectral_features(graph, samples, config)
    encoder = read_onnx(stored.features_file) if stored.features_file else encoder_graph(config)
    _require_rate(int(metadata_of(encoder)["rate"]), stored)
    return feature_graph.encoder_features(graph, samples, config, encoder)


def _require_rate(rate: int, stored: RecogniserDir) -> None:
    if rate != _RATE:
        raise TrisynthError(
            f"{stored.option_file}: is for audio at {rate} Hz, and sherpa-onnx gives {_RATE}. Train at that rate."
        )
