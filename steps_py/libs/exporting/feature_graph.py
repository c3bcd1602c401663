"""A recogniser's features as ONNX operators, from the samples of one utterance to its frames after CMVN."""

from __future__ import annotations

import numpy as np
import onnx

from steps_py.libs.transcribing.segments import PRIOR_FRAMES
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.windows import MARGIN_SECONDS, WINDOW_SECONDS
from utils_py.feat.frontend import mel_analysis
from utils_py.feat.mel import KALDI_FLOOR
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.types.protocol import frame_centres
from utils_py.io.onnx_graph import BOOL, FLOAT, INT64, Graph, Value, metadata_of

# The values that the graph is written for, of those options that a feature type has.
_REQUIRED = {"snip-edges": True, "use-energy": False, "subtract-mean": False, "use-log-fbank": True, "use-power": True}


def unsupported_options(config: FeatureConfig) -> dict[str, object]:
    return {name: config[name] for name, value in _REQUIRED.items() if config.values.get(name, value) != value}


def spectral_features(graph: Graph, samples: Value, config: FeatureConfig) -> Value:
    """MFCCs or filterbanks, (frames, dim), for (samples,) at the config's rate on the scale of 16-bit integers."""
    analysis = mel_analysis(config)
    energies = analysis.energies(graph, graph.lengthened(samples, config.window))
    with_dither = graph.Add(energies, config["dither"] ** 2 * analysis.white_noise)
    return graph.MatMul(graph.Log(graph.Max(with_dither, KALDI_FLOOR)), config.type.from_log_mel(config.values))


def encoder_features(graph: Graph, samples: Value, config: FeatureConfig, encoder: onnx.ModelProto) -> Value:
    """As Encoder.compute(), for samples at the rate of `encoder`, which is what a features.onnx holds."""
    metadata = metadata_of(encoder)
    rate, stride = int(metadata["rate"]), int(metadata["stride"])
    steps = _in_windows(graph, samples, encoder, rate, stride, config.dim)  # (steps, dim)

    # These three count the encoder's samples.
    shift, length = (round(each * rate / config.rate) for each in (config.shift, config.window))
    first_centre = frame_centres(config.window, config.values)[0] * rate - float(metadata["first_centre"])
    starts = graph.Range(0, graph.Max(graph.Sub(graph.size(samples, 0), length - 1), 1), shift)  # (frames,)
    last_step = graph.Cast(graph.Sub(graph.size(steps, 0), 1), to=FLOAT)
    places = graph.Clip(graph.Div(graph.Add(graph.Cast(starts, to=FLOAT), first_centre), float(stride)), 0.0, last_step)
    before, after = (graph.Gather(steps, graph.Cast(each(places), to=INT64)) for each in (graph.Floor, graph.Ceil))
    weights = graph.Unsqueeze(graph.Sub(places, graph.Floor(places)), [1])  # (frames, 1)
    return graph.Add(before, graph.Mul(weights, graph.Sub(after, before)))


def _in_windows(graph: Graph, samples: Value, encoder: onnx.ModelProto, rate: int, stride: int, dim: int) -> Value:
    """(steps, dim): what encode_in_windows() gives, joined."""
    window_steps, margin_steps = WINDOW_SECONDS * rate // stride, MARGIN_SECONDS * rate // stride
    body = Graph("window")
    number, _ = body.input("number", [], INT64), body.input("goes_on", [], BOOL)
    earlier = body.input("earlier", ["earlier steps", dim])
    start = body.Mul(number, [(window_steps - 2 * margin_steps) * stride])
    end = body.Add(start, window_steps * stride)
    has_more = body.Less(end, body.Shape(samples))
    (steps,) = body.include(encoder, body.Slice(samples, start, end))
    first_kept = body.Mul(body.Min(number, [1]), margin_steps)
    kept = body.Slice(steps, first_kept, body.Where(has_more, [window_steps - margin_steps], body.Shape(steps, end=1)))
    body.output("has_more", body.Squeeze(has_more), [], BOOL)
    body.output("joined", body.Concat(earlier, kept, axis=0), ["joined steps", dim])
    return graph.Loop("", True, np.zeros((0, dim)), body=body.model.graph)


def normalised(graph: Graph, features: Value, pipeline: Pipeline, frame_stats: np.ndarray) -> Value:
    """CMVN by the utterance's own statistics, which start from the training set's as they do in transcribe."""
    count = graph.Add(graph.Cast(graph.size(features, 0), to=FLOAT), float(PRIOR_FRAMES))
    prior_sums, prior_squares = PRIOR_FRAMES * frame_stats[:, :-1]
    is_centred = pipeline.centred_columns(len(prior_sums))
    mean = graph.Div(graph.Add(graph.ReduceSum(features, [0]), prior_sums), count)  # (1, dim)
    centred = graph.Sub(features, graph.Where(is_centred, mean, 0.0))
    if not pipeline.norm_vars:
        return centred
    mean_square = graph.Div(graph.Add(graph.ReduceSumSquare(features, [0]), prior_squares), count)
    return graph.Div(centred, graph.Where(is_centred, graph.Sqrt(graph.Sub(mean_square, graph.Mul(mean, mean))), 1.0))
