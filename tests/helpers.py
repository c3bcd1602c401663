import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from steps_py.cli import main
from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import triphones_of
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import load_features
from utils_py.io.archive import read_object, write_alignments, write_arrays
from utils_py.lang.langdir import Lang
from utils_py.model.tree import Split, Table, Tree

ROOT = Path(__file__).resolve().parents[1]
FIXTURE = ROOT / "tests/data/prompts"
TRAIN = Path("data/train")
FIRST = "allison-agent-loggedoff"
INPUTS = ("data/train", "data/lang", "exp/tri1_ali")
PLAIN = ("data/train", "data/plain", "exp/plain")
QUICK = ("--iterations=6", "--gaussians=400")
# Small jobs, for tests in which the content of the output does not matter.
AUGMENT = ("augment", "--unseen=1", "--rare=0", *INPUTS)
SPLICE = ("augment", "--dose=1", *INPUTS)
TRAJECTORY = (*AUGMENT, "--generator=trajectory")
PSEUDO = ("sample-pseudo", "--utterances=4", "--frames=60", "--components=4", *INPUTS)
TRISYNTH = (sys.executable, "-m", "steps_py.cli")


def run(*words):
    assert main([str(word) for word in words]) == 0


def copy_writable(source, target):
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for path in (target, *target.rglob("*")):
        if path.is_dir():
            path.chmod(0o755)
    return target


def add_recordings(recipe):
    (recipe / "wav").mkdir()
    recordings = {}
    for utterance, line in rows(recipe / "data/train/segments").items():
        name, start, end = line.split()
        samples, _ = soundfile.read(ROOT / f"egs/prompts/corpus/audio/{utterance.removeprefix('allison-')}.opus")
        length = round((float(end) - float(start)) * 16000)
        recordings.setdefault(name, []).append(np.resize(samples, length))
    for name, parts in recordings.items():
        soundfile.write(recipe / f"wav/{name}.wav", np.concatenate(parts), 16000)


def rows(path):
    return dict((*line.split(None, 1), "")[:2] for line in Path(path).read_text("utf-8").splitlines())


def write_rows(path, table):
    Path(path).write_text("".join(f"{key} {value}\n" for key, value in sorted(table.items())), "utf-8")


def edit(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


def load_json(path):
    return json.loads(Path(path).read_text("utf-8"))


def error_rate(model, lm="data/lm", *options, data="data/train"):
    run("score", *options, data, data, lm, model, "exp/score")
    return load_json("exp/score/score.json")["test_rate"]


def sheet(name, work="."):
    """A table of the work dir, as its rows by their first cell."""
    rows = load_json(Path(work, f"exp/tables/{name}.json"))["rows"]
    return {row[0]: row[1:] for row in rows[1:]}


def snapshot(directory, without=()):
    """Every file below a dir, with the dir's own path taken out."""
    directory = Path(directory).resolve()
    files = (path for path in directory.rglob("*") if path.is_file())
    found = {str(path.relative_to(directory)): path.read_bytes().replace(bytes(directory), b"") for path in files}
    return {name: content for name, content in found.items() if name.split("/")[0] not in without}


def content(directory):
    return snapshot(directory, without=("trisynth.json", "log"))


def matrices(directory, prefix=""):
    data = DataDir.read(Path(directory))
    return {utt: load_features(data, utt) for utt in data.utterances if utt.startswith(prefix)}


def replace_features(directory, features):
    directory = Path(directory).resolve()
    write_rows(directory / "feats.scp", write_arrays(directory / "new.ark", features))


def rename(names):
    """Give each utterance a new (id, speaker)."""
    for table in ("text", "feats.scp", "segments", "utt2dur", "utt2num_frames"):
        write_rows(TRAIN / table, {names[utt][0]: value for utt, value in rows(TRAIN / table).items()})
    write_rows(TRAIN / "utt2spk", dict(names.values()))
    (TRAIN / "cmvn.scp").unlink()
    alignments = AliDir.read(Path("exp/tri1_ali")).alignments
    write_alignments(Path("exp/tri1_ali/ali.1.gz"), {names[utt][0]: own for utt, own in alignments.items()})


def deal_to(speakers, name=lambda speaker, n: f"{speaker}_{n:02d}"):
    owners = [speakers[n * len(speakers) // 24] for n in range(24)]
    rename({utt: (name(owners[n], n), owners[n]) for n, utt in enumerate(rows(TRAIN / "text"))})


def claimed_triphones(directory):
    lines = (line.split("\t") for line in Path(directory, "triphones.tsv").read_text("utf-8").splitlines()[1:])
    return {tuple(row[:3]): int(row[4]) for row in lines if not row[6]}


def aligned_triphones(ali_dir, lang_dir="data/lang", prefix="syn"):
    lang, source = Lang.read(Path(lang_dir)), AliDir.read(Path(ali_dir))
    found = Counter()
    for utterance, alignment in source.alignments.items():
        if utterance.startswith(prefix):
            found.update(triphones_of(lang.spell(source.transitions.phone_runs(alignment)[0]), lang))
    return found


def questions_of(node):
    if isinstance(node, Split):
        yield from [(node.key, node.members), *questions_of(node.yes), *questions_of(node.no)]
    for child in node.children if isinstance(node, Table) else ():
        yield from questions_of(child)


def assert_contexts_are_merged(model, lang_dir):
    """The tree asks about both neighbours, and never parts two phones of one category."""
    lang, categories = Lang.read(Path(lang_dir)), Categories.read(Path(lang_dir, "categories.txt"))
    asked = [own for own in questions_of(read_object(Path(model, "tree"), Tree.read).root) if own[0] in (0, 2)]
    assert {key for key, _ in asked} == {0, 2} and categories.groups[0] != categories.groups[1]
    for key, members in asked:
        yes, no = (
            {categories.group(key // 2, lang.base[p]) for p in own} for own in (members, lang.base.keys() - members)
        )
        assert not yes & no


def mean_correlation(first, second):
    """Over the columns of all frames of two sets of matrices."""
    a, b = (np.concatenate([side[name] for name in first]) for side in (first, second))
    return np.mean([np.corrcoef(x, y)[0, 1] for x, y in zip(a.T, b.T, strict=True)])


class Kaldi:
    def __init__(self, root):
        self.root = root

    def __call__(self, script):
        """Run shell commands in the working directory, as in a recipe, and return what they print."""
        for name in ("steps", "utils"):
            if not Path(name).exists():
                Path(name).symlink_to(self.root / "egs/wsj/s5" / name)
        Path("path.sh").write_text(
            'export PATH="$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH" LC_ALL=C\n'
            '. "$KALDI_ROOT/tools/config/common_path.sh"\n'
        )
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        command = ["bash", "-c", f". ./path.sh; set -eo pipefail; {script}"]
        done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": path}, check=False)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout
