import pytest
import torch

from steps_py.libs.engine.embedded.nnet.network import Tdnn, TimeDelayLayer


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
