"""Letting phones that differ by a diacritic learn from each other, as the vowels of a tone language do.

The output of á is the sum of an output for a, which à and plain a share, and one for the acute, which é shares.
So a tone is learnt from all its vowels, and a vowel from all its tones. The trained layer is an ordinary one.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import nn
from torch.nn.utils import parametrize


def shared_parts(tokens: Sequence[str]) -> torch.Tensor | None:
    """(outputs, parts), with a 1 for each part of the blank and of each token. None if no diacritic is shared.

    A token's parts are its letters and its diacritics. Having none is a part too, if those letters also come with some.
    """
    split = [_letters_and_marks(token) for token in tokens]
    marked = {letters for letters, marks in split if marks}
    parts_of = [[("blank", "")]]
    for letters, marks in split:
        parts_of.append([("letters", letters), ("marks", marks)] if letters in marked else [("letters", letters)])
    parts = sorted({part for own in parts_of for part in own})
    if len(parts) >= len(parts_of):
        return None
    return torch.tensor([[float(part in own) for part in parts] for own in parts_of])


def _letters_and_marks(token: str) -> tuple[str, str]:
    characters = unicodedata.normalize("NFD", token)
    marks = "".join(filter(unicodedata.combining, characters))
    return "".join(character for character in characters if character not in marks), marks


class _SumOfParts(nn.Module):
    """Gives a layer's weights or biases, a row for each output, from a row for each part."""

    membership: torch.Tensor

    def __init__(self, membership: torch.Tensor) -> None:
        super().__init__()
        self.register_buffer("membership", membership)

    def forward(self, parts: torch.Tensor) -> torch.Tensor:
        return self.membership @ parts

    def right_inverse(self, rows: torch.Tensor) -> torch.Tensor:
        """The parts to start from: any of the layer's random rows will do."""
        return rows[: self.membership.shape[1]].clone()


@contextmanager
def sharing_diacritics(layer: nn.Linear, tokens: Sequence[str]) -> Iterator[None]:
    """Within this, the parameters of a CTC network's last layer are those of the parts of its tokens."""
    membership = shared_parts(tokens)
    names = () if membership is None else ("weight", "bias")
    for name in names:
        assert membership is not None
        parametrize.register_parametrization(layer, name, _SumOfParts(membership.to(layer.weight.device)))
    yield
    for name in names:
        parametrize.remove_parametrizations(layer, name)
