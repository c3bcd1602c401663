"""Running real Kaldi from tests. Files are read and written in the working directory."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from steps_py.libs.engine.kaldi.workspace import set_up_recipe
from tests.helpers import rows, write_rows
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader

# The weights at which Kaldi's recipes align and decode.
_GRAPH_SCALES = "--transition-scale=1 --self-loop-scale=0.1"
_ACOUSTIC_SCALE = "--acoustic-scale=0.1"
# Wider than the usual 40: a model of 47 seconds of speech fits unseen triphones badly.
_RETRY_BEAM = 100


def run_shell(commands, env=None):
    """Run bash commands, each of which must succeed, and return their standard output."""
    shell = ["bash", "-c", f"set -eo pipefail; {commands}"]
    result = subprocess.run(shell, capture_output=True, text=True, env=env, check=False)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return result.stdout


class KaldiRecipe:
    """Kaldi with its scripts. The first call makes the working directory a recipe dir."""

    def __init__(self, installation):
        self.installation = installation

    def __call__(self, commands):
        """Run shell commands after path.sh, and return what they print."""
        if not Path("path.sh").exists():
            set_up_recipe(Path(), self.installation)
        return run_shell(f". ./path.sh; {commands}")


class KaldiPrograms:
    """Kaldi without its scripts. The methods chain its programs, and leave every computation to them."""

    def __init__(self, installation):
        self.installation = installation

    def __call__(self, commands):
        """Run shell commands with the programs on PATH, and return what they print."""
        search_path = os.pathsep.join([*map(str, self.installation.program_dirs), *os.get_exec_path()])
        return run_shell(commands, {**os.environ, "PATH": search_path, "LC_ALL": "C"})

    def matrices(self, commands):
        """The archive that the commands write to standard output, as {key: matrix}."""
        self(f"{commands} >matrices.ark")
        return dict(read_archive(Path("matrices.ark"), Reader.matrix))

    def compute_features(self, data, config, kind="mfcc"):
        """The features of a data dir's audio, as {utterance: (frames, columns)}."""
        if Path(data, "segments").is_file():
            audio = f"'ark:extract-segments scp:{data}/wav.scp {data}/segments ark:- |'"
        else:
            audio = f"scp:{data}/wav.scp"
        return self.matrices(f"compute-{kind}-feats --config={config} {audio} ark:-")

    def model_input(self, data, model):
        """An rspecifier for a data dir's features after the CMVN, and the deltas or LDA, of a model dir."""
        cmvn = f"apply-cmvn {_options(model, 'cmvn_opts')} --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp"
        if Path(model, "final.mat").is_file():
            expand = f"splice-feats {_options(model, 'splice_opts')} ark:- ark:- | transform-feats {model}/final.mat"
        else:
            expand = f"add-deltas {_options(model, 'delta_opts')}"
        self(f"{cmvn} scp:{data}/feats.scp ark:- | {expand} ark:- ark:input.ark")
        return "ark:input.ark"

    def align(self, data, lang, model, out):
        """Write the alignment dir `out`. An utterance that Kaldi cannot align is left out."""
        _copy_feature_options(model, out)
        self(f"cp {model}/final.mdl {model}/tree {out}")
        self._realign(data, lang, out)

    def _realign(self, data, lang, model):
        _write_word_ids(data, lang, "text.int")
        self(
            f"compile-train-graphs --read-disambig-syms={lang}/phones/disambig.int "
            f"{model}/tree {model}/final.mdl {lang}/L.fst ark:text.int ark:graphs.ark"
        )
        self(
            f"gmm-align-compiled {_GRAPH_SCALES} {_ACOUSTIC_SCALE} --beam=10 --retry-beam={_RETRY_BEAM} "
            f"{model}/final.mdl ark:graphs.ark {self.model_input(data, model)} ark:- | gzip >{model}/ali.1.gz"
        )

    def frame_phones(self, ali_dir):
        """The phone id of every frame, as {utterance: (frames,)}."""
        self(f"ali-to-phones --per-frame {ali_dir}/final.mdl {_alignments(ali_dir)} ark:phones.ark")
        return dict(read_archive(Path("phones.ark"), Reader.alignment))

    def phone_agreement(self, first_ali, second_ali):
        """The share of the frames of the first alignment dir that the second gives to the same phone."""
        first = self.frame_phones(first_ali)
        second = self.frame_phones(second_ali)
        return np.concatenate([first[utterance] == second[utterance] for utterance in first]).mean()

    def accumulate(self, data, ali_dir):
        """Write stats.acc for the dir's model, and return the log likelihood of a frame. No utterance may fail."""
        features = self.model_input(data, ali_dir)
        log = self(f"gmm-acc-stats-ali {ali_dir}/final.mdl {features} {_alignments(ali_dir)} stats.acc 2>&1")
        assert f"Done {len(rows(Path(data, 'feats.scp')))} files, 0 with errors" in log
        return float(re.search(r"Overall avg like per frame \(Gaussian only\) = (\S+)", log)[1])

    def reestimate(self, data, model, options=""):
        """Update a dir's model from its alignments, and return the log likelihood of a frame before the update."""
        log_likelihood = self.accumulate(data, model)
        self(f"gmm-est {options} {model}/final.mdl stats.acc {model}/final.mdl")
        return log_likelihood

    def train(self, data, lang, ali_dir, out, context="", questions=None):
        """Build a tree from the alignments, and train a small model on them.

        context:   Kaldi's --context-width and --central-position, if not those of a triphone.
        questions: a questions.qst; else Kaldi finds questions by clustering the phones.
        """
        _copy_feature_options(ali_dir, out)
        features = self.model_input(data, ali_dir)
        silences = Path(lang, "phones/context_indep.csl").read_text().strip()
        self(
            f"acc-tree-stats {context} --ci-phones={silences} "
            f"{ali_dir}/final.mdl {features} {_alignments(ali_dir)} tree.acc"
        )
        if questions is None:
            questions = "learnt.qst"
            self(f"cluster-phones {context} tree.acc {lang}/phones/sets.int clusters.int")
            self(f"cat clusters.int {lang}/phones/extra_questions.int >learnt.int")
            self(f"compile-questions {context} {lang}/topo learnt.int {questions}")
        self(
            f"build-tree {context} --max-leaves=300 tree.acc {lang}/phones/roots.int {questions} {lang}/topo {out}/tree"
        )
        self(f"gmm-init-model {out}/tree tree.acc {lang}/topo {out}/final.mdl")
        self(
            f"convert-ali {ali_dir}/final.mdl {out}/final.mdl {out}/tree {_alignments(ali_dir)} ark:- "
            f"| gzip >{out}/ali.1.gz"
        )
        self.reestimate(data, out, "--mix-up=400")
        self.reestimate(data, out)
        self._realign(data, lang, out)
        self.reestimate(data, out)
        self.reestimate(data, out)

    def decode(self, data, lm, model):
        """The best words at an LM weight of 10, as {utterance: text}. The lattices are left in lattices.ark."""
        self(
            f"compile-graph {_GRAPH_SCALES} --read-disambig-syms={lm}/phones/disambig.int "
            f"{model}/tree {model}/final.mdl {lm}/L_disambig.fst {lm}/G.fst HCLG.fst"
        )
        self(
            f"gmm-latgen-faster {_ACOUSTIC_SCALE} --beam=13 --lattice-beam=6 --allow-partial "
            f"{model}/final.mdl HCLG.fst {self.model_input(data, model)} ark:lattices.ark ark,t:best.int"
        )
        return read_words(lm, "best.int")

    def word_error_rate(self, data, lm, model):
        """In percent, of decode() against the data dir's text."""
        write_rows("best.txt", self.decode(data, lm, model))
        return float(re.search(r"%WER (\S+)", self(f"compute-wer --text ark:{data}/text ark:best.txt"))[1])


def read_words(lang, path):
    """A text archive of word ids, as {key: text}."""
    word_of = {word_id: word for word, word_id in rows(Path(lang, "words.txt")).items()}
    return {key: " ".join(word_of[word_id] for word_id in line.split()) for key, line in rows(path).items()}


def _write_word_ids(data, lang, path):
    id_of = rows(Path(lang, "words.txt"))
    text = rows(Path(data, "text"))
    write_rows(path, {key: " ".join(id_of[word] for word in line.split()) for key, line in text.items()})


def _alignments(ali_dir):
    return f"'ark:gunzip -c {ali_dir}/ali.*.gz |'"


def _options(model, name):
    path = Path(model, name)
    return path.read_text().strip() if path.is_file() else ""


def _copy_feature_options(model, out):
    Path(out).mkdir(parents=True)
    for name in ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "phones.txt"):
        if Path(model, name).is_file():
            shutil.copyfile(Path(model, name), Path(out, name))
