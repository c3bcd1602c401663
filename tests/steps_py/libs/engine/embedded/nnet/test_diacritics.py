import torch
from torch import nn

from steps_py.libs.engine.embedded.nnet.diacritics import shared_parts, sharing_diacritics

TOKENS = ("a", "á", "e", "e\N{COMBINING ACUTE ACCENT}", "k", "ñ", "ω", "ώ", "word end")


def test_letters_and_tones_are_shared_in_any_unicode_form():
    assert sorted(shared_parts(TOKENS)) == [[0, 1], [0, 2, 6], [1, 3, 7], [2, 3], [6, 7]]
    assert shared_parts(("a", "b", "ñ")) == []


def test_one_toned_vowel_teaches_its_vowel_and_its_tone_and_the_layer_ends_up_plain():
    layer = nn.Linear(4, 1 + len(TOKENS))
    before = layer.weight.detach().clone()
    with sharing_diacritics(layer, TOKENS):
        layer(torch.ones(4))[1 + TOKENS.index("á")].backward()
        torch.optim.SGD(layer.parameters(), lr=1).step()
    assert set(layer.state_dict()) == {"weight", "bias"}
    assert (layer.weight != before).any(dim=1).nonzero().flatten().tolist() == [1, 2, 4, 8]
