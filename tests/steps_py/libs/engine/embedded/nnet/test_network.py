import torch

from steps_py.libs.engine.embedded.nnet.network import Network, TrainingPass, residual_block


def test_chunks_that_are_normalised_apart_leave_no_trace_in_the_others_or_in_the_model():
    real, synthetic = torch.randn(2, 3, 60, 4, generator=torch.Generator().manual_seed(0))

    def train_on(chunks, apart):
        torch.manual_seed(0)
        network = Network(input_dim=4, hidden_dim=8, layers=2, outputs=3).train()
        return network(chunks, TrainingPass(torch.ones_like, apart, residual_block))[-3:], network.norms[
            -1
        ].running_mean

    alone = train_on(real, 0)
    mixed = torch.cat([5 + synthetic, real])
    torch.testing.assert_close(train_on(mixed, 3), alone)
    assert not torch.allclose(train_on(mixed, 0)[1], alone[1], atol=1e-3)
