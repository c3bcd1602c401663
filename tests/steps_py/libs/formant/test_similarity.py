from dataclasses import replace

from steps_py.libs.formant.similarity import phone_distances


def test_unknown_phones_are_compared_by_sound(predictor):
    library = predictor.library
    numbers = library.tokens.numbers
    renamed = {f"{phone}xx": number for phone, number in numbers.items()}
    tokens = replace(library.tokens, numbers=renamed, speech=frozenset(renamed))
    from_s = phone_distances(replace(library, tokens=tokens), None)["whole"][1, numbers["S"]]
    assert from_s[numbers["Z"]] < from_s[numbers["AA"]]
