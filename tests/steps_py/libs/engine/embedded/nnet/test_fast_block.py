"""The compiled block and CTC loss, and their gradients, against torch's."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from steps_py.libs.engine.embedded.nnet.fast_block import fast_block  # noqa: E402
from steps_py.libs.engine.embedded.nnet.fast_ctc import summed_ctc_loss  # noqa: E402
from steps_py.libs.engine.embedded.nnet.network import residual_block  # noqa: E402

CHUNKS = 4
WIDTH = 32


def results(run_block, steps, dilation, apart):
    torch.manual_seed(0)
    norm = torch.nn.BatchNorm1d(WIDTH)
    for parameter in norm.parameters():
        torch.nn.init.normal_(parameter)
    linear = torch.nn.Linear(3 * WIDTH, WIDTH)
    hidden = (torch.randn(CHUNKS, steps, WIDTH) + torch.arange(CHUNKS)[:, None, None]).requires_grad_()
    dropout = torch.nn.functional.dropout(torch.ones(CHUNKS, steps - 2 * dilation, WIDTH), 0.3)
    outputs = run_block(hidden, norm, linear, dilation, dropout, apart)
    outputs.backward(torch.randn(outputs.shape))
    gradients = [tensor.grad for tensor in (hidden, *norm.parameters(), *linear.parameters())]
    return [outputs, *gradients, norm.running_mean, norm.running_var]


@pytest.mark.parametrize("apart", [0, 1, CHUNKS])
@pytest.mark.parametrize("dilation", [1, 2, 3])
def test_outputs_gradients_and_statistics_are_torchs_wherever_the_last_tile_ends(dilation, apart):
    for steps in range(2 * dilation + 1, 7 * dilation + 2):
        expected = results(residual_block, steps, dilation, apart)
        torch.testing.assert_close(results(fast_block, steps, dilation, apart), expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("spread", [0.1, 8])
def test_the_ctc_loss_is_torchs_with_repeats_and_with_targets_that_are_empty_or_too_long(spread):
    rng = np.random.default_rng(0)
    lengths = [0, 0, 1, 5, 20, 9, 30]
    steps = np.array([1, 56, 1, 56, 56, 6, 56])
    targets = [rng.integers(1, 4, length) for length in lengths]
    scores = torch.from_numpy(rng.normal(0, spread, (len(steps), 56, 6)).astype(np.float32)).requires_grad_()
    arguments = (torch.from_numpy(np.concatenate(targets)), torch.from_numpy(steps), torch.tensor(lengths))
    log_probs = scores.log_softmax(2).transpose(0, 1)
    expected = torch.nn.functional.ctc_loss(log_probs, *arguments, reduction="sum", zero_infinity=True)
    loss = summed_ctc_loss(scores.log_softmax(2), targets, steps)
    torch.testing.assert_close(loss, expected, rtol=1e-4, atol=0)
    torch.testing.assert_close(*(torch.autograd.grad(each, scores) for each in (loss, expected)), rtol=0, atol=1e-3)
