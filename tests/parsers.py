"""Every parser of ours with a sample that it accepts: for property tests, and for a fuzzer."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import read_features
from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import FIXTURE
from tests.utils_py.expected import written
from utils_py.ali.labels import read_label_file, read_mlf
from utils_py.ali.timed import read_ctm, read_textgrid
from utils_py.data.tables import read_table
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.io.archive import MATRIX_FORMATS, encode_array, read_archive, read_object
from utils_py.io.arrayfile import read_array_file, write_array_file
from utils_py.io.location import Location
from utils_py.io.stream import Reader
from utils_py.io.textfile import read_symbols
from utils_py.lang.lexicon import read_lexicon
from utils_py.lang.topology import Topology
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.modeldir import read_mdl
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import Split, Table, Tree
from utils_py.runtime.records import Record

# Letters, digits, punctuation and symbols of any script, with no white space.
WORDS = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)

_MATRIX = np.arange(20, dtype=np.float32).reshape(10, 2)


class Sample(NamedTuple):
    """A valid file, and the function that reads it from its path."""

    file_name: str
    content: bytes
    read: Callable[[Path], object]


@functools.cache
def parsers():
    """A Sample for each format, by the name of the format."""
    return (
        _matrix_samples()
        | _model_samples(binary=True)
        | _model_samples(binary=False)
        | _our_samples()
        | _text_samples()
    )


def textgrid(intervals, tier="phones", short=False):
    """As Praat and the Montreal Forced Aligner write one, with a word tier first.

    intervals: (start, end, label), in seconds.
    short:     Praat's short text format, which has the values without their names.
    """
    duration = intervals[-1][1]
    tiers = [("words", [(0, duration, 'a ""b"" [1] ! 2')]), (tier, intervals)]

    def field(name, value):
        return str(value) if short else f"    {name} = {value} "

    def heading(text):
        return "" if short else text

    lines = ['    File type = "ooTextFile" ', '    Object class = "TextGrid" ']
    lines += [field("xmin", 0), field("xmax", duration)]
    lines.append("<exists>" if short else "tiers? <exists>")
    lines += [field("size", len(tiers)), heading("item []:")]
    for tier_number, (name, tier_intervals) in enumerate(tiers, 1):
        lines += [heading(f"item [{tier_number}]:"), field("class", '"IntervalTier"'), field("name", f'"{name}"')]
        lines += [field("xmin", 0), field("xmax", duration), field("intervals: size", len(tier_intervals))]
        for number, (start, end, label) in enumerate(tier_intervals, 1):
            lines.append(heading(f"intervals [{number}]:"))
            lines += [field("xmin", start), field("xmax", end), field("text", f'"{label}"')]
    return "".join(line + "\n" for line in lines)


def _archive_sample(encoded, read):
    return Sample("a.ark", b"a " + encoded, lambda path: list(read_archive(path, read)))


def _matrix_samples():
    return {form: _archive_sample(encode_array(_MATRIX, form), Reader.matrix) for form in MATRIX_FORMATS}


def _model_samples(binary):
    """An alignment, a tree and a final.mdl, for one silence phone and one speech phone."""
    hmms = read_object(FIXTURE / "data/lang/topo", Topology.read).hmms
    topology = Topology({1: hmms[1], 2: hmms[11]})
    tree = Tree(3, 1, Split(0, frozenset({1}), Table(-1, (0, 1, 0, 1, 0)), Table(1, (None, 0, 1))))
    gmm = DiagGmm(weights=np.array([0.5, 0.5]), means=np.eye(2), variances=np.ones((2, 2)))

    def write_model(writer):
        TransitionModel.for_tree(topology, tree).write(writer)
        GmmSet([gmm, gmm]).write(writer)

    alignment = written(lambda writer: writer.alignment(np.arange(6)), binary)
    form = "binary" if binary else "text"
    return {
        f"{form} alignment": _archive_sample(alignment, Reader.alignment),
        f"{form} tree": Sample("tree", written(tree.write, binary), lambda path: read_object(path, Tree.read).num_pdfs),
        f"{form} model": Sample("final.mdl", written(write_model, binary), _read_and_use_model),
    }


def _read_and_use_model(path):
    transitions, gmms = read_object(path, read_mdl)
    return transitions.first_id, gmms.offsets


def _our_samples():
    """The formats that are not Kaldi's or another tool's."""
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        write_array_file(directory / "a", "kind", 1, {}, {"a": _MATRIX})
        Record("1", "fit", {}, "out", "..", {}, {}, {}).write(directory)
        arrays = (directory / "a").read_bytes()
        record = (directory / "trisynth.json").read_bytes()
    return {
        "arrays": Sample("a.npz", arrays, lambda path: read_array_file(path, "kind", 1)),
        "record": Sample("trisynth.json", record, lambda path: Record.read(path.parent)),
        "categories": Sample("table", b"# version 1\nboth lips p b\nglottal h a\nquestion p a\n", Categories.read),
        "phone features": Sample("table", "p p\nsh ʃ\nb +voi -son\n".encode(), read_features),
    }


def _text_samples():
    intervals = [(0, 0.5, ""), (0.5, 1, "AH0")]
    return {
        "segments": Sample("segments", b"a r 0.5 1.25\nb r 2 3\n", read_table),
        "frames": Sample("utt2num_frames", b"a 12\nb 3\n", read_table),
        "scp": Sample("feats.scp", b"a x/a.ark:12[0:3]\nb cat 'y z/b.ark' |\n", _read_and_locate_scp),
        "symbols": Sample("words.txt", b"<eps> 0\na 1\n", read_symbols),
        "lexicon": Sample("lexiconp.txt", b"a 1.0 AH\nab 0.5 AE B\n", read_lexicon),
        "options": Sample("mfcc.conf", b"--use-energy=false # no\n--low-freq=40 --num-ceps=12\n", FeatureConfig.read),
        "cmvn options": Sample(
            "cmvn_opts", b"--norm-vars=true --skip-dims=1:2\n", lambda path: Pipeline.read(path.parent)
        ),
        "ctm": Sample("a.ctm", b";; x\na 1 0.00 0.25 SIL\na 1 0.25 0.1 AH 0.9\n", read_ctm),
        "festival labels": Sample("a.lab", b"#\n0.25 125 pau\n0.4 125 a\n", read_label_file),
        "master labels": Sample("a.mlf", b'#!MLF!#\n"*/a.lab"\n0 2500000 sil\n.\n', read_mlf),
        "n-best lists": Sample("nbest.txt", b"u-1 a b\nu-2\n", read_lists),
        "textgrid": Sample("a.TextGrid", textgrid(intervals).encode(), read_textgrid),
        "short textgrid": Sample("a.TextGrid", textgrid(intervals, short=True).encode(), read_textgrid),
    }


def _read_and_locate_scp(path):
    return [Location.parse(entry).anchored(path.parent).files() for entry in read_table(path).values()]
