"""Where the fixture keeps what Kaldi's tools wrote and printed, and helpers to compare with it."""

import gzip

import numpy as np

from tests.helpers import FIXTURE
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader, Writer
from utils_py.model.gmm import quadratic_terms

EXPECTED = FIXTURE / "expected"
ALI = FIXTURE / "exp/tri1_ali"


def only_matrix(path):
    """The matrix of an archive with one entry."""
    ((_, matrix),) = read_archive(path, Reader.matrix)
    return matrix


def written(write, binary=True):
    """The bytes that a method such as Tree.write gives."""
    writer = Writer(binary)
    write(writer)
    return writer.getvalue()


def write_text_alignments(path, alignments):
    """A gzipped archive in Kaldi's text form."""
    lines = [f"{key} {''.join(f'{value} ' for value in values)}\n" for key, values in sorted(alignments.items())]
    path.write_bytes(gzip.compress("".join(lines).encode(), compresslevel=1))


def mixture_log_likes(gmm, frames):
    """(frames,): the log density that the coefficients of a DiagGmm give, in double precision."""
    return np.logaddexp.reduce(quadratic_terms(frames.astype(np.float64)) @ gmm.coefficients.T, axis=1)
