import pytest

from tests.helpers import INPUTS, QUICK, assert_contexts_are_merged, run

DATA, LANG, ALI_DIR = INPUTS


@pytest.mark.parametrize("choice", ["arpabet", "derive"])
def test_trees_ask_only_about_the_categories_of_each_side(recipe, choice):
    run("merge-contexts", f"--categories={choice}", DATA, LANG, ALI_DIR, "merged")
    run("train-tri", *QUICK, DATA, "merged", ALI_DIR, "model")
    assert_contexts_are_merged("model", "merged")
