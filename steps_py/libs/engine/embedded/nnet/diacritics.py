"""Letting phones that differ by a diacritic learn from each other, as the vowels of a tone language should.

In training, the output of á is the sum of its own, one that all the forms of a share, and one that all the acutes
share. So a tone is learnt from all its vowels, and a vowel from all its tones. The trained layer is an ordinary one.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import nn
from torch.nn.utils import parametrize


def shared_parts(tokens: Sequence[str]) -> list[list[int]]:
    """Each group of tokens that have the same letters, or the same diacritics, by their places among the tokens.

    Letters that also come with a diacritic share their lack of one.
    """
    split = [_letters_and_marks(token) for token in tokens]
    marked_letters = {letters for letters, marks in split if marks}
    groups: dict[tuple[str, str], list[int]] = {}
    for place, (letters, marks) in enumerate(split):
        if letters in marked_letters:
            groups.setdefault(("letters", letters), []).append(place)
            groups.setdefault(("marks", marks), []).append(place)
    return [group for group in groups.values() if len(group) > 1]


def _letters_and_marks(token: str) -> tuple[str, str]:
    characters = unicodedata.normalize("NFD", token)
    marks = "".join(filter(unicodedata.combining, characters))
    return "".join(character for character in characters if character not in marks), marks


class _PlusSharedRows(nn.Module):
    """Adds to the weights of each output a row for each of its groups."""

    def __init__(self, groups: list[list[int]], weight: torch.Tensor) -> None:
        super().__init__()
        self.membership = weight.new_zeros(len(weight), len(groups))  # (outputs, groups)
        for column, group in enumerate(groups):
            # The blank is the first output.
            self.membership[[1 + place for place in group], column] = 1
        self.rows = nn.Parameter(weight.new_zeros(len(groups), weight.shape[1]))

    def forward(self, weight: torch.Tensor) -> torch.Tensor:
        return weight + self.membership @ self.rows


@contextmanager
def sharing_diacritics(layer: nn.Linear, tokens: Sequence[str]) -> Iterator[None]:
    """Within this, the last layer of a CTC network has the shared rows among its parameters."""
    groups = shared_parts(tokens)
    if groups:
        parametrize.register_parametrization(layer, "weight", _PlusSharedRows(groups, layer.weight))
    yield
    if groups:
        parametrize.remove_parametrizations(layer, "weight")
