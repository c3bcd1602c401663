"""Every parser of ours with a sample that it accepts: for property tests, and for a fuzzer."""

import functools
import io
import json
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import kaldiio
import numpy as np
from hypothesis import strategies as st

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import read_features
from steps_py.libs.decoding.nbest import read_lists
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.decoding.user_arpa import respelt_lines
from steps_py.libs.drafting.filling import open_filling
from steps_py.libs.experiment.selection import read_selection, write_selection
from steps_py.libs.importing.folder import read_folder
from steps_py.libs.importing.manifest import read_manifests
from steps_py.libs.importing.plain import read_plain
from steps_py.libs.importing.tiers import TierReader, read_annotation
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Score, Tuning
from steps_py.libs.text.letters import LetterTable
from steps_py.libs.text.matching import WordFinder
from steps_py.libs.text.pronouncing import Pronouncer
from steps_py.libs.text.tidying import Tidier
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from tests.elan import elan, tier
from tests.helpers import FIXTURE
from tests.media import encoded
from tests.transcripts import ARPA
from tests.utils_py.expected import written
from utils_py.ali.labels import read_label_file, read_mlf
from utils_py.ali.lattices import Lattice
from utils_py.ali.posteriors import SoftLabels, read_soft_labels, write_soft_labels
from utils_py.ali.timed import read_ctm, read_textgrid
from utils_py.data.audiofile import encode_wav, read_audio
from utils_py.data.ids import as_id, distinct
from utils_py.data.media import convert_to_wav
from utils_py.data.tables import read_table
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.record import FeatureRecord
from utils_py.io.archive import MATRIX_FORMATS, encode_array, read_archive, read_object
from utils_py.io.arrayfile import read_array_file, write_array_file
from utils_py.io.location import Location
from utils_py.io.stream import Reader, encode_alignment
from utils_py.io.textfile import read_lines, read_symbols
from utils_py.lang.dictdir import DictDir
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
        | _lattice_samples()
        | _audio_samples()
        | _media_samples()
        | _manifest_samples()
        | _dict_samples()
        | _result_samples()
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

    alignment = encode_alignment(np.arange(6)) if binary else b"0 1 2 3 4 5 \n"
    form = "binary" if binary else "text"
    return {
        f"{form} alignment": _archive_sample(alignment, Reader.alignment),
        f"{form} tree": Sample("tree", written(tree.write, binary), lambda path: read_object(path, Tree.read).num_pdfs),
        f"{form} model": Sample("final.mdl", written(write_model, binary), _read_and_use_model),
    }


def _read_and_use_model(path):
    transitions, gmms = read_object(path, read_mdl)
    return transitions.first_id, gmms.offsets


def _lattice_samples():
    binary = Lattice.of_alignment(np.arange(1, 5)).content
    text = b"\n0 1 3 1.5,20,1_2_2\n0 1 4 2,1,3_4_4\n1 2 0\n2 0,0,\n\n"
    return {
        "binary lattice": _archive_sample(binary, Lattice.read),
        "text lattice": _archive_sample(text, Lattice.read),
    }


def _audio_samples():
    """WAV headers, and the entries of ESPnet's archives."""
    samples = np.arange(30, dtype=np.int16)
    wav = encode_wav(samples, 16000)

    def from_kaldiio(value, write_function):
        kaldiio.save_ark(archive := io.BytesIO(), {"a": value}, write_function=write_function)
        return archive.getvalue()

    def read_at_offset(path):
        return read_audio(Location.parse(f"{path}:2"), "a")

    return {
        "streamed wav": Sample("a.wav", wav[:4] + bytes(4) + wav[8:], lambda path: read_audio(path, "a")),
        "wav archive": Sample("a.ark", b"a " + wav, read_at_offset),
        "espnet audio": Sample("a.ark", from_kaldiio((16000, samples), "soundfile"), read_at_offset),
        "espnet matrix": _archive_sample(from_kaldiio(_MATRIX, "numpy")[2:], Reader.matrix),
    }


def _media_samples():
    """A file for each way of finding the times: by libsndfile, by bytes, by time stamps, and in joined Ogg files."""
    sound = np.sin(np.arange(2400, dtype=np.float32)) / 2
    contents = {
        "a.wav": encoded(sound[:50], "wav", "pcm_f32le"),
        "a.mp3": encoded(sound, "mp3", "libmp3lame"),
        "a.mka": encoded(sound, "matroska", "aac"),
        "a.m4a": encoded(sound, "mp4", "aac"),
        "a.opus": 2 * encoded(sound[:800], "ogg", "libopus"),
    }
    return {
        f"media {name}": Sample(name, content, lambda path: convert_to_wav(path, path.with_name("out.wav"), 16000))
        for name, content in contents.items()
    }


def _manifest_samples():
    source = {"type": "file", "channels": [0, 1], "source": "a.wav"}
    recording = {"id": "r", "sources": [source], "duration": 9, "transforms": [{"name": "Resample"}]}
    said = {"id": "s", "recording_id": "r", "start": 0.5, "duration": 1, "channel": [1], "text": "a", "speaker": 7}
    cut = {"id": "c", "start": 1, "duration": 2, "channel": 0, "supervisions": [said], "recording": recording}

    def read(path):
        return read_manifests(path, [path], Skips())

    return {
        "manifest of cuts": Sample("cuts.jsonl", json.dumps(cut | {"type": "MonoCut"}).encode(), read),
        "manifest of recordings": Sample("recordings.json", json.dumps([recording, said]).encode(), read),
    }


_DICT_DIR = {
    "silence_phones.txt": b"SIL\n",
    "nonsilence_phones.txt": b"A B\n",
    "optional_silence.txt": b"SIL\n",
    "extra_questions.txt": b"A\n",
    "word_boundary.txt": b"A begin\n",
    "lexiconp_silprob.txt": b"a 0.5 0.2 1.1 0.9 A B\n",
    "silprob.txt": b"<s> 0.9\n</s>_s 1.5\n</s>_n 0.6\noverall 0.2\n",
}


def _dict_samples():
    def read_beside_the_others(path):
        for name, content in _DICT_DIR.items():
            if not path.with_name(name).exists():
                path.with_name(name).write_bytes(content)
        return DictDir.read(path.parent)

    samples = {name: Sample(name, content, read_beside_the_others) for name, content in _DICT_DIR.items()}
    return samples | {"aligner's dictionary": Sample("a.dict", b"a\t0.5\t0.1\t1.0\t1.0\tA B\nb B\n", DictDir.read)}


def _result_samples():
    """What training and scoring write."""
    errors = Errors({"a": [5, 1, 0, 1]})
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        Score("gmm", "speed", "phone", Setting(8.0, 0.5), errors, errors, 0, {"rare": (3, 1)}).write(directory)
        Tuning("phone", Setting(8.0), errors, errors).write(directory)
        write_selection(directory / "selection.json", {"gmm": {"arm": "speed", "sentence": "Kept."}})
        write_soft_labels(directory, [("a", SoftLabels.likeliest(_MATRIX))])
        FeatureRecord("mfcc", FeatureConfig.default("mfcc").meaning, [[2.0], [1.0]]).write(directory / "features.json")
        readers = {
            "features.json": FeatureRecord.read,
            "score.json": lambda path: Score.read(path.parent),
            "tuning.json": lambda path: Tuning.read(path.parent),
            "selection.json": read_selection,
            "post.ark": lambda path: list(read_soft_labels(path.parent)),
        }
        return {name: Sample(name, (directory / name).read_bytes(), read) for name, read in readers.items()}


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
        "letters": Sample("letters.csv", "letter,sound\nch,tʃ\n◌́ +H\n7 = s e\n".encode(), _read_and_use_letters),
        "epitran map": Sample("a.csv", 'Orth,Phon\nx,ks\n"\'",<a>t͡ʃʰ\nh,\n'.encode(), _read_and_use_letters),
        "profile": Sample("a.tsv", "Grapheme\tIPA\n^a\tí/i +\n:$\tNULL\nT\tʈ\n".encode(), _read_and_use_letters),
        "transcripts": Sample("a.txt", _TRANSCRIPTS.encode(), _tidy_and_pronounce),
        "phone features": Sample("table", "p p\nsh ʃ\nb +voi -son\n".encode(), read_features),
    }


_ELAN = elan(
    tier("ref@A", [(0, 1, "1"), (1, 2, "2")]),
    tier("mdw@A", [(0, "cut", "a b"), ("cut", 1, "c")], "ref@A", "Time_Subdivision"),
    tier("mot@A", {0: ["a", "b"]}, "mdw@A", "Symbolic_Subdivision"),
    tier("French text@A", {0: ["d"], 1: ["e"]}, "mdw@A", "Symbolic_Association"),
    media={"a.mp4": 0, "a.wav": 100},
)
_CHRONOLOGICAL = """"Praat chronological TextGrid text file"
0 2 2 "IntervalTier" "A" 0 2 "TextTier" "B" 0 2
1 0 1 "a" 2 0.5 "b" 1 1 2 "c"
"""


def _fill(path):
    path.with_suffix(".wav").touch()
    filling = open_filling(path, ())
    words = [SpokenWord(span.start, span.start + 0.5, "b", 0, span.speaker or "") for span in filling.request.spans]
    return filling.content(Transcript(words, 5))


def _read_tiers(path):
    """The tiers are guessed, which may end in a question, and then all are named."""
    annotation = read_annotation(path)
    guessing, naming = TierReader((), Skips()), TierReader(["*"], Skips())
    guessing.passages(annotation, path.with_suffix(".wav"))
    with suppress(TrisynthError):
        guessing.report()
    return naming.passages(annotation, path.with_suffix(".wav"))


_TRANSCRIPTS = "‘Ma’ k'a:ta,’ !ao |ui? [x]\nIşık ma˧-ti5 a\u200cb เขาไป我ང་བ.\n"


def _read_and_use_letters(path):
    return _pronounce_all(_TRANSCRIPTS.splitlines(), LetterTable.read(path))


def _tidy_and_pronounce(path):
    return _pronounce_all([line for _, line in read_lines(path)], LetterTable())


def _pronounce_all(lines, table):
    tidier = Tidier(table)
    tidier.learn(lines)
    words = [word for line in lines for sentence in tidier.sentences(line) for word in sentence.split()]
    finder = WordFinder(set(words))
    assert all(all(finder.words_in(token)) for line in lines for token in line.split())
    tidier.learn_words(words)
    pronouncer = Pronouncer(tidier, {})
    assert all(phone.split() == [phone] for word in words for phone in pronouncer.entries(word)[0].phones)
    return words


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
        "arpa": Sample("a.arpa", ARPA.encode(), lambda path: list(respelt_lines(path, {"a": "a"}, []))),
        "elan": Sample("a.eaf", _ELAN.encode(), _read_tiers),
        "praat tiers": Sample("a.TextGrid", textgrid([(0, 1, r"\ng"), (1, 2, "sil")], "A").encode(), _read_tiers),
        "chronological textgrid": Sample("a.TextGrid", _CHRONOLOGICAL.encode(), _read_tiers),
        "audacity labels": Sample("a.txt", b"0.5\t1,25\ta b\n\\\t100\t200\n2\t3\tc\n", read_plain),
        "elan to fill": Sample("a.eaf", _ELAN.encode(), _fill),
        "textgrid to fill": Sample("a.TextGrid", textgrid([(0, 1, ""), (1, 2, "a")], "tx").encode(), _fill),
        "rival transcripts": Sample("a.txt", b"0\t1\ta b\n1.5\t2\tc\n", _read_beside_a_rival),
        "skipped": Sample("skipped.txt", b'a no words\n"b \\"c.wav" no text\n', _read_skipped),
        "n-best lists": Sample("nbest.txt", b"u-1 a b\nu-2\n", read_lists),
        "textgrid": Sample("a.TextGrid", textgrid(intervals).encode(), read_textgrid),
        "short textgrid": Sample("a.TextGrid", textgrid(intervals, short=True).encode(), read_textgrid),
    }


def _read_beside_a_rival(path):
    path.with_suffix(".wav").touch()
    path.with_suffix(".lab").write_text("A b, c.")
    return [
        distinct([as_id(each.text) for each in source.passages]) for source in read_folder(path.parent, (), Skips())
    ]


def _read_skipped(path):
    return [Skips().add_line(line) for _, line in read_lines(path)]


def _read_and_locate_scp(path):
    return [Location.parse(entry).anchored(path.parent).files() for entry in read_table(path).values()]
