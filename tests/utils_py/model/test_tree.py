"""Tree files, against those that Kaldi wrote."""

from tests.utils_py.expected import ALI, EXPECTED, written
from utils_py.io.archive import read_object
from utils_py.model.tree import Tree


def test_text_and_binary_give_the_same_tree():
    assert read_object(ALI / "tree", Tree.read) == read_object(EXPECTED / "tree.txt", Tree.read)


def test_a_tree_is_written_as_kaldi_wrote_it():
    tree = read_object(ALI / "tree", Tree.read)
    assert written(tree.write) == (ALI / "tree").read_bytes()
    assert written(tree.write, binary=False).split() == (EXPECTED / "tree.txt").read_bytes().split()
