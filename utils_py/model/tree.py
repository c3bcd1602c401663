"""Phonetic decision trees: Kaldi's `tree` file.

The file calls a Split SE, a Table TE and a leaf CE, for Kaldi's split, table and constant event maps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from utils_py.io.stream import Reader, Writer

# The key of a question about the HMM state. Keys from 0 up ask about positions in the phone window.
PDF_CLASS = -1
_MAX_DEPTH = 400
_MAX_WIDTH = 9
# In Tree.as_table: the entry for no answer, and that for pdf 0, from which the pdfs count down.
_NO_ANSWER_ENTRY = -1
_FIRST_PDF_ENTRY = -2


@dataclass(frozen=True)
class Split:
    """A node that asks whether the value at `key`, a phone id or a pdf class, is among `members`."""

    key: int
    members: frozenset[int]
    yes: Node
    no: Node


@dataclass(frozen=True)
class Table:
    """A node with one child for each value at `key`."""

    key: int
    children: tuple[Node, ...]


# A leaf is a pdf id; None has no answer.
Node = Split | Table | int | None


@dataclass(frozen=True)
class Tree:
    """Maps a window of `width` phones, with the modelled phone at `centre`, and a pdf class to a pdf."""

    width: int
    centre: int
    root: Node

    def pdf(self, window: Sequence[int], pdf_class: int) -> int | None:
        """The pdf of one HMM state in one context of phone ids, or None if the tree has no answer."""
        return next(_leaves(self.root, {PDF_CLASS: pdf_class, **dict(enumerate(window))}), None)

    def as_table(self, values: int) -> tuple[np.ndarray, np.ndarray]:
        """The tree as two arrays, for compiled loops. `values` is more than any phone id or pdf class.

        keys:    (nodes,), what each node asks about. Node 0 is the top.
        entries: (nodes, values), where each answer leads: from 0 up to a node, -1 nowhere, and -2 - p to pdf p.
        """
        # The top always leads to the root, which may be a leaf and so have no row.
        nodes: list[Split | Table] = [Split(PDF_CLASS, frozenset(), yes=None, no=self.root)]

        def add_entry(node: Node) -> int:
            if node is None:
                return _NO_ANSWER_ENTRY
            if isinstance(node, Split | Table):
                nodes.append(node)
                return len(nodes) - 1
            return _FIRST_PDF_ENTRY - node

        rows = []
        # The list grows as it is read.
        for node in nodes:
            if isinstance(node, Split):
                yes = add_entry(node.yes)
                no = add_entry(node.no)
                row = [yes if value in node.members else no for value in range(values)]
            else:
                row = [add_entry(child) for child in node.children[:values]]
                row += [_NO_ANSWER_ENTRY] * (values - len(row))
            rows.append(row)
        return np.array([node.key for node in nodes]), np.array(rows, np.int32)

    def possible_pdfs(self, phone: int, pdf_class: int) -> list[int]:
        """The pdfs that a state of a phone has in any context."""
        return sorted(set(_leaves(self.root, {self.centre: phone, PDF_CLASS: pdf_class})))

    @property
    def num_pdfs(self) -> int:
        return 1 + max(_leaves(self.root, {}), default=-1)

    @classmethod
    def read(cls, reader: Reader) -> Tree:
        reader.expect("ContextDependency")
        width = reader.count(_MAX_WIDTH)
        centre = reader.count(width - 1)
        reader.expect("ToPdf")
        root = _read_node(reader, width, depth=0)
        reader.expect("EndContextDependency")
        return cls(width, centre, root)

    def write(self, writer: Writer) -> None:
        writer.token("ContextDependency")
        writer.integer(self.width, self.centre)
        writer.token("ToPdf")
        _write_node(writer, self.root)
        writer.token("EndContextDependency")


def _leaves(root: Node, known: dict[int, int]) -> Iterator[int]:
    """The pdfs that can be reached when the keys in `known` have those values, and the others any."""
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, Split):
            if node.key in known:
                pending.append(node.yes if known[node.key] in node.members else node.no)
            else:
                pending += [node.yes, node.no]
        elif isinstance(node, Table):
            value = known.get(node.key)
            pending += node.children if value is None else node.children[value : value + 1]
        elif node is not None:
            yield node


def _read_node(reader: Reader, width: int, depth: int) -> Node:
    if depth > _MAX_DEPTH:
        raise reader.error(f"the tree is deeper than the limit of {_MAX_DEPTH}")
    kind = reader.expect("CE", "SE", "TE", "NULL")
    if kind == "NULL":
        return None
    if kind == "CE":
        return reader.count()
    key = reader.integer()
    if not PDF_CLASS <= key < width:
        raise reader.error(f"a question asks about position {key} of a window of {width} phones")
    if kind == "SE":
        members = frozenset(reader.integer_list())
        reader.expect("{")
        yes = _read_node(reader, width, depth + 1)
        no = _read_node(reader, width, depth + 1)
        reader.expect("}")
        return Split(key, members, yes, no)
    num_children = reader.count()
    reader.expect("(")
    children = [_read_node(reader, width, depth + 1) for _ in range(num_children)]
    reader.expect(")")
    return Table(key, tuple(children))


def _write_node(writer: Writer, node: Node) -> None:
    if node is None:
        writer.token("NULL")
    elif isinstance(node, Split):
        writer.token("SE")
        writer.integer(node.key)
        writer.integer_list(sorted(node.members))
        writer.token("{")
        _write_node(writer, node.yes)
        _write_node(writer, node.no)
        writer.token("}")
        writer.newline()
    elif isinstance(node, Table):
        writer.token("TE")
        writer.integer(node.key)
        writer.integer(len(node.children), signed=False)
        writer.token("(")
        for child in node.children:
            _write_node(writer, child)
        writer.token(")")
        writer.newline()
    else:
        writer.token("CE")
        writer.integer(node)
