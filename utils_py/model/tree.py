"""Phonetic decision trees: Kaldi's `tree` file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from utils_py.io.stream import Reader, Writer

# The key of a question about the HMM state. Keys from 0 up ask about positions in the phone window.
PDF_CLASS = -1
_MAX_DEPTH = 400
_MAX_WIDTH = 9


@dataclass(frozen=True)
class Split:
    key: int
    members: frozenset[int]
    yes: Node
    no: Node


@dataclass(frozen=True)
class Table:
    key: int
    children: tuple[Node, ...]


# A leaf is a pdf id; None has no answer.
Node = Split | Table | int | None


@dataclass(frozen=True)
class Tree:
    """Maps a window of `width` phones, whose own phone is at `centre`, and a pdf class to a pdf."""

    width: int
    centre: int
    root: Node

    def pdf(self, window: Sequence[int], pdf_class: int) -> int | None:
        node, event = self.root, (*window, pdf_class)
        while isinstance(node, Split | Table):
            value = event[node.key]
            if isinstance(node, Split):
                node = node.yes if value in node.members else node.no
            else:
                node = node.children[value] if value < len(node.children) else None
        return node

    def as_table(self, values: int) -> tuple[np.ndarray, np.ndarray]:
        """For compiled loops: the key that each node asks about, and where each value below `values` leads.

        Node 0 is the top. An entry of -1 leads nowhere, and one of -2 - p to pdf p.
        """
        nodes: list[Split | Table] = [Split(PDF_CLASS, frozenset(), None, self.root)]

        def entry(node: Node) -> int:
            if not isinstance(node, Split | Table):
                return -1 if node is None else -2 - node
            nodes.append(node)
            return len(nodes) - 1

        rows = []
        # The list grows as it is read.
        for node in nodes:
            if isinstance(node, Split):
                yes, no = entry(node.yes), entry(node.no)
                rows.append([yes if value in node.members else no for value in range(values)])
            else:
                rows.append([*map(entry, node.children[:values]), *[-1] * (values - len(node.children))])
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
        root = _read_node(reader, width, 0)
        reader.expect("EndContextDependency")
        return cls(width, centre, root)

    def write(self, writer: Writer) -> None:
        writer.token("ContextDependency")
        writer.integer(self.width, self.centre)
        writer.token("ToPdf")
        _write_node(writer, self.root)
        writer.token("EndContextDependency")


def _leaves(root: Node, known: dict[int, int]) -> Iterator[int]:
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
    node: Node
    if kind == "SE":
        members = frozenset(reader.integer_list())
        reader.expect("{")
        node = Split(key, members, _read_node(reader, width, depth + 1), _read_node(reader, width, depth + 1))
        reader.expect("}")
    else:
        size = reader.count()
        reader.expect("(")
        node = Table(key, tuple([_read_node(reader, width, depth + 1) for _ in range(size)]))
        reader.expect(")")
    return node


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
