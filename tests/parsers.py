"""Every parser of ours with a sample that it accepts: for property tests, and for a fuzzer."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import read_features
from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import FIXTURE
from utils_py.ali.labels import read_label_file, read_mlf
from utils_py.ali.timed import read_ctm, read_textgrid
from utils_py.data.tables import read_table
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.io.archive import MATRIX_FORMATS, encode_array, read_archive, read_object
from utils_py.io.arrayfile import read_array_file, write_array_file
from utils_py.io.location import Location
from utils_py.io.stream import Reader, Writer
from utils_py.io.textfile import read_symbols
from utils_py.lang.dictdir import read_lexicon
from utils_py.lang.topology import Topology
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.modeldir import read_mdl
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import Split, Table, Tree
from utils_py.runtime.records import Record


def textgrid(intervals, tier="phones", short=False):
    """As Praat and the Montreal Forced Aligner write one, with a word tier first."""
    end = intervals[-1][1]
    lines = [("File type", '"ooTextFile"'), ("Object class", '"TextGrid"'), ("xmin", 0), ("xmax", end)]
    lines += ["<exists>" if short else "tiers? <exists>", ("size", 2), "" if short else "item []:"]
    for number, (name, own) in enumerate([("words", [(0, end, 'a ""b"" [1] ! 2')]), (tier, intervals)], 1):
        lines += ["" if short else f"item [{number}]:", ("class", '"IntervalTier"'), ("name", f'"{name}"')]
        lines += [("xmin", 0), ("xmax", end), ("intervals: size", len(own))]
        for index, (start, stop, label) in enumerate(own, 1):
            lines += ["" if short else f"intervals [{index}]:", ("xmin", start), ("xmax", stop), ("text", f'"{label}"')]
    spell = lambda n, name, value: str(value) if short and n > 1 else f"    {name} = {value} "
    return "".join((line if isinstance(line, str) else spell(n, *line)) + "\n" for n, line in enumerate(lines))


def _written(binary, *objects):
    writer = Writer(binary)
    for each in objects:
        each.write(writer)
    return writer.getvalue()


def _archive(read):
    return lambda path: list(read_archive(path, read))


def _model(path):
    transitions, gmms = read_object(path, read_mdl)
    return transitions.first_id, gmms.offsets


@functools.cache
def parsers():
    """By name: the file name, the sample's bytes, and the function that reads the file."""
    full = read_object(FIXTURE / "data/lang/topo", Topology.read)
    topology = Topology({1: full.hmms[1], 2: full.hmms[11]})
    tree = Tree(3, 1, Split(0, frozenset({1}), Table(-1, (0, 1, 0, 1, 0)), Table(1, (None, 0, 1))))
    gmms = GmmSet([DiagGmm(np.array([0.5, 0.5]), np.eye(2), np.ones((2, 2)))] * 2)
    matrix = np.arange(20, dtype=np.float32).reshape(10, 2)
    found = {form: ("a.ark", b"a " + encode_array(matrix, form), _archive(Reader.matrix)) for form in MATRIX_FORMATS}
    for kind, binary in (("binary", True), ("text", False)):
        writer = Writer(binary)
        writer.alignment(np.arange(6))
        found[f"{kind} alignment"] = ("a.ark", b"a " + writer.getvalue(), _archive(Reader.alignment))
        found[f"{kind} tree"] = ("tree", _written(binary, tree), lambda path: read_object(path, Tree.read).num_pdfs)
        found[f"{kind} model"] = ("final.mdl", _written(binary, TransitionModel.for_tree(topology, tree), gmms), _model)
    with tempfile.TemporaryDirectory() as scratch:
        write_array_file(Path(scratch, "a"), "kind", 1, {}, {"a": matrix})
        Record("1", "fit", {}, "out", "..", {}, {}, {}).write(Path(scratch))
        arrays, record = Path(scratch, "a").read_bytes(), Path(scratch, "trisynth.json").read_bytes()
    grid = [(0, 0.5, ""), (0.5, 1, "AH0")]
    return found | {
        "arrays": ("a.npz", arrays, lambda path: read_array_file(path, "kind", 1)),
        "record": ("trisynth.json", record, lambda path: Record.read(path.parent)),
        "segments": ("segments", b"a r 0.5 1.25\nb r 2 3\n", read_table),
        "frames": ("utt2num_frames", b"a 12\nb 3\n", read_table),
        "scp": (
            "feats.scp",
            b"a x/a.ark:12[0:3]\nb cat 'y z/b.ark' |\n",
            lambda path: [Location.parse(entry).anchored(path.parent).files() for entry in read_table(path).values()],
        ),
        "symbols": ("words.txt", b"<eps> 0\na 1\n", read_symbols),
        "lexicon": ("lexiconp.txt", b"a 1.0 AH\nab 0.5 AE B\n", read_lexicon),
        "options": ("mfcc.conf", b"--use-energy=false # no\n--low-freq=40 --num-ceps=12\n", FeatureConfig.read),
        "cmvn options": ("cmvn_opts", b"--norm-vars=true --skip-dims=1:2\n", lambda path: Pipeline.read(path.parent)),
        "ctm": ("a.ctm", b";; x\na 1 0.00 0.25 SIL\na 1 0.25 0.1 AH 0.9\n", read_ctm),
        "festival labels": ("a.lab", b"#\n0.25 125 pau\n0.4 125 a\n", read_label_file),
        "master labels": ("a.mlf", b'#!MLF!#\n"*/a.lab"\n0 2500000 sil\n.\n', read_mlf),
        "categories": ("table", b"# version 1\nboth lips p b\nglottal h a\nquestion p a\n", Categories.read),
        "phone features": ("table", "p p\nsh ʃ\nb +voi -son\n".encode(), read_features),
        "n-best lists": ("nbest.txt", b"u-1 a b\nu-2\n", read_lists),
        "textgrid": ("a.TextGrid", textgrid(grid).encode(), read_textgrid),
        "short textgrid": ("a.TextGrid", textgrid(grid, short=True).encode(), read_textgrid),
    }
