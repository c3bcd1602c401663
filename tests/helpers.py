"""Paths, small commands and checks that many tests share. Relative paths are within the recipe dir."""

import json
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from steps_py.cli import main
from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import triphones_of
from steps_py.libs.engine.embedded.nnet.model import AcousticModel
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import load_features
from utils_py.io.archive import read_object, write_alignments, write_arrays
from utils_py.io.onnx_graph import Graph
from utils_py.io.onnx_session import Session
from utils_py.io.spreadsheet import read_rows
from utils_py.lang.langdir import Lang
from utils_py.model.tree import Split, Table, Tree

ROOT = Path(__file__).resolve().parents[1]
FIXTURE = ROOT / "tests/data/prompts"
TRAIN = Path("data/train")
# The first of the fixture's utterances.
FIRST = "allison-agent-loggedoff"
# The data, lang and alignment dirs that most commands take.
INPUTS = ("data/train", "data/lang", "exp/tri1_ali")
# As INPUTS, for the `plain` fixture, whose phones have no word positions.
PLAIN = ("data/train", "data/plain", "exp/plain")
QUICK = ("--iterations=6", "--gaussians=400")
# Small jobs, for tests in which the content of the output does not matter.
AUGMENT = ("augment", "--unseen=1", "--rare=0", *INPUTS)
SPLICE = ("augment", "--dose=1", *INPUTS)
TRAJECTORY = (*AUGMENT, "--generator=trajectory")
# Its graphs are quick to build, and Kaldi's own scoring can read its output, which has no subwords to join.
WORD_BIGRAM = ("make-lm", "--unit=word", "--order=2", "--subwords=false")
PSEUDO = ("sample-pseudo", "--utterances=4", "--frames=60", "--components=4", *INPUTS)
WHISPER = "openai/whisper-tiny"
TRISYNTH = (sys.executable, "-m", "steps_py.cli")

_SAMPLE_RATE = 16000


def run(*words):
    """Run a trisynth command in this process. It must succeed."""
    assert main([str(word) for word in words]) == 0


def copy_writable(source, target):
    """Copy a dir without its permissions, which may be read-only."""
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for path in (target, *target.rglob("*")):
        if path.is_dir():
            path.chmod(0o755)
    return target


def add_recordings(recipe):
    """Put together the recordings of the fixture's wav.scp from the utterances of the demo corpus."""
    (recipe / "wav").mkdir()
    recordings = {}
    for utterance, line in rows(recipe / "data/train/segments").items():
        name, start, end = line.split()
        samples, _ = soundfile.read(ROOT / f"egs/prompts/corpus/audio/{utterance.removeprefix('allison-')}.opus")
        length = round((float(end) - float(start)) * _SAMPLE_RATE)
        recordings.setdefault(name, []).append(np.resize(samples, length))
    for name, parts in recordings.items():
        soundfile.write(recipe / f"wav/{name}.wav", np.concatenate(parts), _SAMPLE_RATE)


def rows(path):
    """A Kaldi table as {key: the remainder of the line}, read without any of the code under test."""
    table = {}
    for line in Path(path).read_text("utf-8").splitlines():
        key, *value = line.split(None, 1)
        table[key] = value[0] if value else ""
    return table


def write_rows(path, table):
    Path(path).write_text("".join(f"{key} {value}\n" for key, value in sorted(table.items())), "utf-8")


def edit(path, old, new):
    """Replace every `old` in a file, which must have one."""
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


def load_json(path):
    return json.loads(Path(path).read_text("utf-8"))


def error_rate(model, lm="data/lm", *options, data="data/train"):
    """In percent, with `data` as both dev and test set. Overwrites exp/score."""
    run("score", *options, data, data, lm, model, "exp/score")
    return load_json("exp/score/score.json")["test_rate"]


def sheet(name, work="."):
    """A table of the work dir, as its rows by their first cell."""
    _headings, *body = load_json(Path(work, f"exp/tables/{name}.json"))["rows"]
    return {row[0]: row[1:] for row in body}


def snapshot(directory, without=()):
    """Every file below a dir, with the dir's own path taken out."""
    directory = Path(directory).resolve()
    files = {}
    for path in directory.rglob("*"):
        name = path.relative_to(directory)
        if path.is_file() and name.parts[0] not in without:
            files[str(name)] = path.read_bytes().replace(bytes(directory), b"")
    return files


def content(directory):
    """A snapshot without the record and the logs, which differ between runs that give the same result."""
    return snapshot(directory, without=("trisynth.json", "log"))


def matrices(directory, prefix=""):
    """The features, (frames, columns), of each utterance of a data dir whose id starts with `prefix`."""
    data = DataDir.read(Path(directory))
    return {utt: load_features(data, utt) for utt in data.utterances if utt.startswith(prefix)}


def replace_features(directory, features):
    """Point feats.scp at a new archive of {utterance: matrix}."""
    directory = Path(directory).resolve()
    write_rows(directory / "feats.scp", write_arrays(directory / "new.ark", features))


def rename(names):
    """Give each utterance a new (id, speaker)."""
    for table in ("text", "feats.scp", "segments", "utt2dur", "utt2num_frames"):
        write_rows(TRAIN / table, {names[utt][0]: value for utt, value in rows(TRAIN / table).items()})
    write_rows(TRAIN / "utt2spk", dict(names.values()))
    (TRAIN / "cmvn.scp").unlink()
    alignments = AliDir.read(Path("exp/tri1_ali")).alignments
    renamed = {names[utt][0]: alignment for utt, alignment in alignments.items()}
    write_alignments(Path("exp/tri1_ali/ali.1.gz"), renamed)


def deal_to(speakers, name=lambda speaker, n: f"{speaker}_{n:02d}"):
    """Share the utterances among `speakers` in equal runs. Utterance n gets the id name(speaker, n)."""
    utterances = list(rows(TRAIN / "text"))
    names = {}
    for n, utterance in enumerate(utterances):
        speaker = speakers[n * len(speakers) // len(utterances)]
        names[utterance] = (name(speaker, n), speaker)
    rename(names)


def claimed_triphones(directory):
    """The triphones that triphones.tsv reports as made, each with its number of examples."""
    _headings, *lines = read_rows(Path(directory, "triphones.tsv"))
    claimed = {}
    for cells in lines:
        why_not_made = cells[6]
        if not why_not_made:
            claimed[tuple(cells[:3])] = int(cells[4])
    return claimed


def aligned_triphones(ali_dir, lang_dir="data/lang", prefix="syn"):
    """How often each triphone is in the alignments of the utterances whose ids start with `prefix`."""
    lang = Lang.read(Path(lang_dir))
    source = AliDir.read(Path(ali_dir))
    counts = Counter()
    for utterance, alignment in source.alignments.items():
        if utterance.startswith(prefix):
            phones, _ = source.transitions.phone_runs(alignment)
            counts.update(triphones_of(lang.spell(phones), lang))
    return counts


def questions_of(node):
    """The (key, members) of every question at or below a node of a tree."""
    if isinstance(node, Split):
        yield node.key, node.members
        yield from questions_of(node.yes)
        yield from questions_of(node.no)
    elif isinstance(node, Table):
        for child in node.children:
            yield from questions_of(child)


def assert_contexts_are_merged(model, lang_dir):
    """The tree asks about both neighbours, and never parts two phones of one category."""
    lang = Lang.read(Path(lang_dir))
    categories = Categories.read(Path(lang_dir, "categories.txt"))
    tree = read_object(Path(model, "tree"), Tree.read)
    # The left and the right neighbour, by their places in a triphone's window.
    side_of_key = {0: 0, 2: 1}
    questions = [(key, members) for key, members in questions_of(tree.root) if key in side_of_key]
    assert {key for key, _ in questions} == side_of_key.keys()
    assert categories.groups[0] != categories.groups[1]
    for key, members in questions:
        side = side_of_key[key]
        yes = {categories.group(side, lang.base[phone]) for phone in members}
        no = {categories.group(side, lang.base[phone]) for phone in lang.base.keys() - members}
        assert not yes & no


def mean_correlation(first, second):
    """Of each column over all frames, averaged. Both are {utterance: (frames, columns)}, and `first` says which."""
    first_frames = np.concatenate([first[utterance] for utterance in first])
    second_frames = np.concatenate([second[utterance] for utterance in first])
    return np.mean([np.corrcoef(x, y)[0, 1] for x, y in zip(first_frames.T, second_frames.T, strict=True)])


def log_posteriors(network_file, features):
    """(steps, outputs), of a stored network."""
    graph = Graph("network")
    outputs = AcousticModel.read(network_file).log_posteriors(graph, graph.input("features", features.shape))
    graph.output("outputs", outputs, ["steps", "outputs"])
    return Session(graph.model.SerializeToString())(features=features.astype(np.float32))[0]


def files_that_name(text, directory):
    return [path for path in Path(directory).rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


def greedy_text(features, stored, tokens_file):
    """The best token of each step, for an utterance that a recogniser dir hears by itself."""
    symbols = [line.split()[0] for line in tokens_file.read_text("utf-8").splitlines()]
    mean = (features.sum(axis=0) + 300 * stored.frame_stats[0, :-1]) / (len(features) + 300)
    best = log_posteriors(stored.model_dir / "nnet.npz", features - mean).argmax(axis=1)
    return "".join(symbols[n] for n in best[np.diff(best, prepend=0) != 0] if n).replace("\u2581", " ")
