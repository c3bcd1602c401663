"""Training a chain model with Kaldi's own scripts, through the train_in_phases.sh that recipes use too."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.libs.engine.kaldi import tdnnf
from steps_py.libs.engine.kaldi.workspace import MODEL_DIR, TrainingDirs, Workspace, script_flags
from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, ChainOptions, TrainingData
from utils_py.ali.alidir import lattices_for, write_split_alignments
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log
from utils_py.feat.identify import identify
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import num_frames
from utils_py.io.archive import read_object, write_object
from utils_py.io.textfile import write_lines
from utils_py.lang.topology import Topology
from utils_py.model.modeldir import CHAIN_SUBSAMPLING, copy_model
from utils_py.model.tree import Tree
from utils_py.runtime.options import spell

_TRAINING_SCRIPT = Path(__file__).resolve().parents[3] / "train_in_phases.sh"
_TREE_DIR = "chain_tree"
_CONFIG_DIR = f"{MODEL_DIR}/configs"
_FIRST_MODEL = f"{_CONFIG_DIR}/first.raw"

# A full minibatch has as many frames as an update of the embedded networks. The other sizes take up what is left.
_CHUNKS_PER_MINIBATCH = (16, 8, 4)
_CHUNK_WIDTHS = (CHUNKS * CHUNK_FRAMES // _CHUNKS_PER_MINIBATCH[0], 90, 60, 30)
_FRAMES_PER_ITERATION = 400_000
_MIN_ITERATIONS = 4
_LEARNING_RATES = (0.002, 0.0002)
# A phone bigram. Kaldi's usual 4-gram has more states than minutes of speech can train, and is slow on a CPU.
_PHONE_LM_OPTIONS = "--ngram-order=2 --no-prune-ngram-order=1"

# With these minutes of real speech, speed copies included, the model has these sizes. Others are interpolated.
_MINUTES = (60, 600)
_LEAVES = (400, 1600)
_HIDDEN_DIMS = (256, 768)


def train_chain(workspace: Workspace, train: TrainingData, ali_dir: Path, options: ChainOptions, out: Path) -> None:
    """Build a biphone tree, train a TDNN-F on the alignments in `ali_dir`, and copy the model to `out`."""
    if train.lang.has_transition_units:
        raise TrisynthError(f"{train.lang.path}: has {train.lang.units}s. A chain model needs the ordinary lang dir.")
    dirs = _add_dirs(workspace, train, ali_dir, options.online_cmvn)
    real, _ = train.split(train.data.utterances)
    real_frames = sum(num_frames(train.data, utterance) for utterance in real)
    real_minutes = real_frames * train.seconds_per_frame / 60

    leaves = options.leaves or _size_for(real_minutes, _LEAVES)
    tree_flags = script_flags(
        frame_subsampling_factor=CHAIN_SUBSAMPLING, context_opts="--context-width=2 --central-position=1"
    )
    workspace.run_step("nnet3/chain/build_tree", *tree_flags, leaves, *dirs, _TREE_DIR)
    _make_first_model(workspace, train.data, options.hidden_dim or _size_for(real_minutes, _HIDDEN_DIMS), options)
    _train_in_phases(workspace, _training_flags(workspace, dirs, real_frames, options))
    copy_model(workspace.path / MODEL_DIR, out)


def _train_in_phases(workspace: Workspace, flags: list[str]) -> None:
    """Run the training script. If it stops for a reason of its own, such as dropped examples, that is the error."""
    try:
        workspace.run(_TRAINING_SCRIPT, *flags)
    except TrisynthError:
        script_log = (workspace.path / f"{_TRAINING_SCRIPT.stem}.log").read_text("utf-8", "replace")
        _, is_own, reason = script_log.strip().rpartition("\n")[2].partition(f"{_TRAINING_SCRIPT.name}: ")
        if not is_own or reason.startswith("Kaldi's"):
            raise
        raise TrisynthError(f"{workspace.path}: {reason}") from None
    for line in (workspace.path / MODEL_DIR / "phases/dropped.txt").read_text().splitlines():
        log.info("%s", line)


def _size_for(minutes: float, sizes: tuple[int, int]) -> int:
    """The size of a tree or a layer for these minutes of speech, as a multiple of 16."""
    return 16 * round(float(np.interp(np.log(minutes), np.log(_MINUTES), sizes)) / 16)


def _add_dirs(workspace: Workspace, train: TrainingData, ali_dir: Path, online_cmvn: bool) -> TrainingDirs:
    """The data, a lang dir with the chain topology, and a dir with both alignments and lattices."""
    source, alignments = train.read_alignments(ali_dir)
    data = train.data.subset(alignments).without_audio()
    seconds = {name: f"{num_frames(data, name) * train.seconds_per_frame:.3f}" for name in data.utterances}
    data = replace(data.with_tables({"utt2dur": seconds}), frame_shift=train.seconds_per_frame)
    if online_cmvn:
        # Else Kaldi would start each utterance from the statistics of its speaker's earlier ones.
        data = data.without_speakers()
    dirs = TrainingDirs(workspace.add_data(data, "data"), workspace.add_lang(train.lang.path, "lang"), "ali")

    topology = Topology.for_chain(train.lang.topology.hmms)
    write_object(workspace.path / dirs.lang / "topo", topology.write, binary=False)

    ali = workspace.path / workspace.add_model(ali_dir, dirs.ali)
    # The tree is built from the network's features with deltas, whatever the GMM was trained on.
    for name in ("final.mat", "full.mat", "splice_opts"):
        (ali / name).unlink(missing_ok=True)
    Pipeline().write(ali)
    write_split_alignments(ali, data, alignments, {}, source.num_jobs, lattices_for(ali_dir, alignments))
    return dirs


def _make_first_model(workspace: Workspace, data: DataDir, hidden_dim: int, options: ChainOptions) -> None:
    """Draw the first weights, since train.py would draw the same ones for every seed."""
    tree = read_object(workspace.path / _TREE_DIR / "tree", Tree.read)
    layers = [
        *tdnnf.input_layers(identify(data).config, options.specaugment, _CONFIG_DIR),
        *tdnnf.hidden_layers(hidden_dim, options.layers),
        *tdnnf.output_layers(hidden_dim, tree.num_pdfs),
    ]
    (workspace.path / _CONFIG_DIR).mkdir(parents=True)
    write_lines(workspace.path / "network.xconfig", layers)
    workspace.run("steps/nnet3/xconfig_to_configs.py", "--xconfig-file=network.xconfig", f"--config-dir={_CONFIG_DIR}")
    workspace.run("nnet3-init", f"--srand={options.seed}", f"{_CONFIG_DIR}/final.config", _FIRST_MODEL)


def _training_flags(workspace: Workspace, dirs: TrainingDirs, real_frames: int, options: ChainOptions) -> list[str]:
    frames = options.updates * CHUNKS * CHUNK_FRAMES
    flags = {
        "synthetic-share": options.share,
        "last-phase": options.last_phase,
        "last-share": options.last_share,
        "cmd": workspace.cmd,
        "use-gpu": "wait" if options.gpu else "no",
        "feat-dir": dirs.data,
        "lat-dir": dirs.ali,
        "tree-dir": _TREE_DIR,
        "dir": MODEL_DIR,
        "feat.cmvn-opts": "--norm-means=true",
        "chain.lm-opts": _PHONE_LM_OPTIONS,
        "chain.xent-regularize": tdnnf.XENT_REGULARIZE,
        "chain.leaky-hmm-coefficient": 0.1,
        "chain.apply-deriv-weights": "false",
        "egs.chunk-width": ",".join(map(str, _CHUNK_WIDTHS)),
        "egs.opts": f"--num-egs-diagnostic 32 --online-cmvn {spell(options.online_cmvn)}",
        "trainer.input-model": _FIRST_MODEL,
        "trainer.srand": options.seed,
        "trainer.num-epochs": frames / (real_frames * CHAIN_SUBSAMPLING),
        "trainer.frames-per-iter": min(_FRAMES_PER_ITERATION, frames // _MIN_ITERATIONS),
        "trainer.num-chunk-per-minibatch": ",".join(map(str, _CHUNKS_PER_MINIBATCH)),
        "trainer.optimization.initial-effective-lrate": _LEARNING_RATES[0],
        "trainer.optimization.final-effective-lrate": _LEARNING_RATES[1],
        "trainer.optimization.num-jobs-initial": 1,
        "trainer.optimization.num-jobs-final": 1,
        "trainer.optimization.do-final-combination": "false",
    }
    return [f"--{name}={value}" for name, value in flags.items()]
