"""AdamW (Loshchilov and Hutter 2019), with a learning rate that rises, stays and falls."""

from __future__ import annotations

import torch
from torch import nn
from torch.optim.adamw import adamw

_BETAS = (0.9, 0.98)
_EPSILON = 1e-8
# The shares of the updates over which the learning rate rises at first, and falls at last.
_WARM_UP = 0.05
_COOL_DOWN = 0.7


class Optimiser:
    """This calls torch's function, since its class first imports a compiler, which takes two seconds."""

    def __init__(self, parameters: list[nn.Parameter], updates: int, learning_rate: float, weight_decay: float) -> None:
        self._parameters = parameters
        self._updates = updates
        self._learning_rate = learning_rate
        self._weight_decay = weight_decay
        self._done = 0
        self._means = [torch.zeros_like(parameter) for parameter in parameters]
        self._mean_squares = [torch.zeros_like(parameter) for parameter in parameters]
        self._counts = [torch.zeros((), device=parameter.device) for parameter in parameters]

    def update(self, loss: torch.Tensor) -> None:
        """Take one step down the gradient of `loss`, which must depend on every parameter."""
        gradients = torch.autograd.grad(loss, self._parameters)
        with torch.no_grad():
            adamw(
                list(self._parameters),
                [gradient.contiguous() for gradient in gradients],
                self._means,
                self._mean_squares,
                max_exp_avg_sqs=[],
                state_steps=self._counts,
                fused=True,
                amsgrad=False,
                beta1=_BETAS[0],
                beta2=_BETAS[1],
                lr=self._learning_rate * self._rate_factor(),
                weight_decay=self._weight_decay,
                eps=_EPSILON,
                maximize=False,
            )
        self._done += 1

    def _rate_factor(self) -> float:
        rising = (self._done + 1) / (_WARM_UP * self._updates)
        falling = (1 - self._done / self._updates) / _COOL_DOWN
        return min(rising, 1, falling)
