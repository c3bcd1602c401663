"""The CTC loss for a CPU. Torch's takes a logarithm in every cell, and scaled probabilities need one a step."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from steps_py.libs.numeric.compiled import compiled

_BLANK = 0


def summed_ctc_loss(log_probs: torch.Tensor, targets: list[np.ndarray], steps: np.ndarray) -> torch.Tensor:
    """The sum over the chunks of -log P(target). A target that does not fit its steps counts as 0.

    log_probs: (chunks, most steps, classes), with the blank first.
    steps:     (chunks,), how many of them each target covers.
    """
    return _Loss.apply(log_probs, targets, steps)


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, log_probs: torch.Tensor, targets: list[np.ndarray], steps: np.ndarray) -> torch.Tensor:
        probs = log_probs.exp().numpy()
        occupancies = np.zeros_like(probs)
        log_likelihood = 0.0
        for chunk, (target, count) in enumerate(zip(targets, steps, strict=True)):
            log_likelihood += _forward_backward(probs[chunk, :count], target, occupancies[chunk])
        context.occupancies = torch.from_numpy(occupancies)
        return torch.tensor(-log_likelihood)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return -gradients[0] * context.occupancies, None, None


@compiled(error_model="numpy")
def _forward_backward(probs: np.ndarray, target: np.ndarray, occupancies: np.ndarray) -> float:
    """Return log P(target), and add each class's posterior in each step to `occupancies` (Graves et al. 2006, 4.1).

    probs: (steps, classes). The states are the target's tokens, with a blank before, between and after them.
    """
    steps, states = len(probs), 2 * len(target) + 1
    classes = np.full(states, _BLANK)
    # Whether a state may be entered from two states before, which skips a blank.
    skips = np.zeros(states + 2, np.bool_)
    for token in range(len(target)):
        classes[2 * token + 1] = target[token]
        skips[2 * token + 1] = token > 0 and target[token] != target[token - 1]

    # Row t is after t steps, and sums to 1.
    forward = np.zeros((steps + 1, states))
    forward[0, 0] = 1
    scales = np.zeros(steps)
    for step in range(steps):
        for state in range(states):
            arriving = forward[step, state] + (forward[step, state - 1] if state else 0)
            arriving += forward[step, state - 2] if skips[state] else 0
            forward[step + 1, state] = arriving * probs[step, classes[state]]
            scales[step] += forward[step + 1, state]
        for state in range(states):
            forward[step + 1, state] /= scales[step]
    ending = forward[steps, -1] + (forward[steps, -2] if states > 1 else 0)
    if not ending > 1e-200:
        return 0.0

    log_likelihood = np.log(ending)
    backward = np.zeros(states + 2)
    backward[max(states - 2, 0) : states] = 1 / ending
    for step in range(steps - 1, -1, -1):
        log_likelihood += np.log(scales[step])
        for state in range(states):
            # A state that no path reaches may have an infinite way ahead.
            ahead = backward[state] if forward[step + 1, state] else 0
            occupancies[step, classes[state]] += forward[step + 1, state] * ahead
            backward[state] = ahead * probs[step, classes[state]] / scales[step]
        for state in range(states):
            backward[state] += backward[state + 1] + (backward[state + 2] if skips[state + 2] else 0)
    return log_likelihood
