import numpy as np
import pytest
import torch

from steps_py.libs.engine.embedded.nnet.model import AcousticModel
from steps_py.libs.engine.embedded.nnet.network import Tdnn, TimeDelayLayer
from tests.helpers import log_posteriors


@pytest.mark.parametrize(("taps", "dilation", "stride"), [(7, 1, 3), (3, 1, 1), (3, 3, 1)])
def test_a_stored_weight_applies_to_spliced_frames_with_the_earliest_first(taps, dilation, stride):
    torch.manual_seed(0)
    layer = TimeDelayLayer(input_dim=4, output_dim=5, taps=taps, dilation=dilation, stride=stride)
    frames = torch.randn(2, 20, 4)
    span = (taps - 1) * dilation + 1
    windows = [frames[:, start : start + span : dilation].flatten(1) for start in range(0, 21 - span, stride)]
    torch.testing.assert_close(layer(frames), torch.stack(windows, dim=1) @ layer.weight.T + layer.bias)


def test_chunks_that_are_normalised_apart_leave_no_trace_in_the_others_or_in_the_model():
    real, synthetic = torch.randn(2, 3, 60, 4, generator=torch.Generator().manual_seed(0))

    def train_on(chunks, apart):
        torch.manual_seed(0)
        network = Tdnn(input_dim=4, hidden_dim=8, layers=2, outputs=3).train()
        return network(chunks, apart=apart)[-3:], network.norms[-1].running_mean

    alone = train_on(real, 0)
    mixed = torch.cat([5 + synthetic, real])
    torch.testing.assert_close(train_on(mixed, 3), alone)
    assert not torch.allclose(train_on(mixed, 0)[1], alone[1], atol=1e-3)


@pytest.mark.parametrize(("stride", "steps"), [(3, 11), (2, 16)])
def test_a_stored_model_averages_the_posteriors_of_its_networks(tmp_path, stride, steps):
    torch.manual_seed(0)
    networks = [Tdnn(input_dim=4, hidden_dim=8, layers=2, outputs=3, stride=stride).eval() for _ in range(3)]
    features = np.random.default_rng(0).normal(size=(31, 4)).astype(np.float32)
    mean, deviation = np.arange(4, dtype=np.float32), np.full(4, 2, np.float32)

    def by_torch(network):
        for norm in network.norms:
            for array in (norm.weight, norm.bias, norm.running_mean, norm.running_var):
                array.uniform_(0.5, 2)
        padded = np.pad(
            (features - mean) / deviation, ((network.context, network.context + -31 % stride), (0, 0)), "edge"
        )
        return network.exit(network(torch.from_numpy(padded)[None]))[0].softmax(dim=1).numpy()

    with torch.no_grad():
        alone = list(map(by_torch, networks))
    weights = tuple(network.weights() for network in networks)
    AcousticModel(weights, 2, stride, mean, deviation, np.zeros(3), ("a", "b")).write(tmp_path / "nnet.npz")
    posteriors = np.exp(log_posteriors(tmp_path / "nnet.npz", features))
    assert posteriors.shape == (steps, 3) and not np.allclose(alone[0], alone[1], atol=0.01)
    np.testing.assert_allclose(posteriors, np.mean(alone, axis=0), atol=1e-5)
