"""Training a hybrid network with Kaldi's nnet2 scripts, on a mix of real and synthetic speech."""

from __future__ import annotations

from pathlib import Path

from steps_py.libs.engine.kaldi.workspace import MODEL_DIR, TrainingDirs, Workspace, script_flags
from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, NnetOptions, TrainingData
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import num_frames
from utils_py.model.modeldir import ADAPTING_GMM, copy_model

_NETWORK = f"{MODEL_DIR}/final.mdl"
_GET_LDA = "steps/nnet2/get_lda.sh"
# The frames of training are spread over about this many of nnet2's iterations.
_ITERATIONS = 40
# The final network is combined from those of the last iterations, this many at most.
_MAX_COMBINED = 8
# Inputs to each p-norm unit.
_PNORM_GROUP = 5
# One utterance in this many is held out for diagnostics. The script's fixed number can exceed a small corpus.
_UTTERANCES_PER_HELD_OUT = 25


def train_nnet2(workspace: Workspace, train: TrainingData, ali_dir: Path, options: NnetOptions, out: Path) -> None:
    """Train on mostly synthetic speech, finish on mostly real speech, and take the priors from real speech alone.

    Data that is all of one kind gets the first phase only. The model is copied to `out`.
    """
    # With LDA features, get_lda.sh reads cmvn_opts from the alignment dir, and then stops as if they had been passed.
    workspace.override_program(_GET_LDA, f'bash <(sed "/You cannot supply --cmvn-opts/s/.*/true/" {_GET_LDA}) "$@"')
    mix = options.mix
    real = train.mixed(0)
    is_mixed = real is not train
    total_frames = options.updates * CHUNKS * CHUNK_FRAMES
    last_frames = round(total_frames * mix.last_phase) if is_mixed else 0

    main = train.mixed(mix.share)
    dirs = workspace.add_training_dirs(main, ali_dir)
    flags = _schedule_flags(main.data, total_frames - last_frames, total_frames // _ITERATIONS)
    _train_main_phase(workspace, main.data, dirs, options, flags)
    if last_frames:
        last = train.mixed(min(mix.last_share, mix.share))
        _train_last_phase(workspace, last.data, workspace.add_training_dirs(last, ali_dir, "_last"), last_frames)
    if is_mixed:
        real_ali = workspace.add_training_dirs(real, ali_dir, "_real").ali
        workspace.run("nnet-train-transitions", _NETWORK, f"ark:gunzip -c {real_ali}/ali.*.gz|", _NETWORK)

    copy_model(workspace.path / MODEL_DIR, out)
    gmm_dir = workspace.path / dirs.ali
    if (gmm_dir / "trans.1").is_file() and (gmm_dir / "final.mat").is_file():
        # The network was trained on fMLLR features, which only the GMM can give for new speakers.
        (out / ADAPTING_GMM).mkdir()
        copy_model(gmm_dir, out / ADAPTING_GMM)


def _schedule_flags(data: DataDir, frames: int, frames_per_iteration: int) -> list[object]:
    """Train on about `frames` frames, the last quarter of them at the final learning rate."""
    epochs = max(2, _nearest_epochs(frames, data))
    extra_epochs = max(1, epochs // 4)
    return script_flags(
        num_epochs=epochs - extra_epochs,
        num_epochs_extra=extra_epochs,
        samples_per_iter=frames_per_iteration,
        num_iters_final=min(extra_epochs, _MAX_COMBINED),
    )


def _train_main_phase(
    workspace: Workspace, data: DataDir, dirs: TrainingDirs, options: NnetOptions, schedule: list[object]
) -> None:
    flags = script_flags(
        num_hidden_layers=options.layers,
        pnorm_input_dim=_PNORM_GROUP * options.hidden_dim,
        pnorm_output_dim=options.hidden_dim,
        initial_learning_rate=0.01,
        final_learning_rate=0.001,
        num_jobs_nnet=1,
        num_threads=1,
        parallel_opts="",
        combine_num_threads=1,
        combine_parallel_opts="",
        egs_opts=f"--num-utts-subset {_num_held_out(data)}",
        cmvn_opts=_cmvn_options(workspace, dirs.ali),
    )
    workspace.run_step("nnet2/train_pnorm_fast", *schedule, *flags, *dirs, MODEL_DIR)


def _train_last_phase(workspace: Workspace, data: DataDir, dirs: TrainingDirs, frames: int) -> None:
    """Go on training the network on other data, and replace it with the result."""
    egs_flags = script_flags(
        num_jobs_nnet=1, num_utts_subset=_num_held_out(data), cmvn_opts=_cmvn_options(workspace, dirs.ali)
    )
    workspace.run_step("nnet2/get_egs", *egs_flags, *dirs, "last")
    epochs = max(1, _nearest_epochs(frames, data))
    train_flags = script_flags(num_epochs=epochs, num_threads=1, parallel_opts="", combine="false")
    workspace.run_step("nnet2/train_more", *train_flags, _NETWORK, "last/egs", "last")
    (workspace.path / "last/final.mdl").replace(workspace.path / _NETWORK)


def _nearest_epochs(frames: int, data: DataDir) -> int:
    """The number of epochs that comes closest to `frames`, since nnet2 counts in whole epochs."""
    return round(frames / sum(num_frames(data, utterance) for utterance in data.utterances))


def _num_held_out(data: DataDir) -> int:
    return max(1, len(data.utt2spk) // _UTTERANCES_PER_HELD_OUT)


def _cmvn_options(workspace: Workspace, ali: str) -> str:
    """The --cmvn-opts to pass: none with LDA features, where the scripts insist on those of the alignment dir."""
    if (workspace.path / ali / "final.mat").is_file():
        return ""
    return workspace.stored_options(ali, "cmvn_opts")
