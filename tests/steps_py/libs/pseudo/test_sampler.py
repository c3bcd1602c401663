from pathlib import Path

from steps_py.libs.pseudo.sampler import Sampler, SamplerOptions
from tests.helpers import mean_correlation
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline

STATIC_DIM = 13


def test_solved_statics_carry_the_sampled_deltas(recipe):
    data = DataDir.read(Path("data/train"))
    pipeline = Pipeline()

    def sample(deltas):
        options = SamplerOptions(utterances=5, shuffle=False, deltas=deltas)
        return Sampler.fit(data, pipeline, options).pool(range(options.utterances))

    sampled = dict(enumerate(frames[:, STATIC_DIM:] for frames in sample("store")))

    def correlation_with_sampled(deltas):
        computed = dict(enumerate(pipeline.deltas(statics)[:, STATIC_DIM:] for statics in sample(deltas)))
        return mean_correlation(sampled, computed)

    assert correlation_with_sampled("solve") > 0.4
    assert abs(correlation_with_sampled("drop")) < 0.1
