"""The engine that hands over to Kaldi's own scripts."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.kaldi.chain import train_chain
from steps_py.libs.engine.kaldi.nnet2 import train_nnet2
from steps_py.libs.engine.kaldi.workspace import MODEL_DIR, Workspace, num_jobs, script_flags
from steps_py.libs.engine.kinds import recogniser_class, write_kind, write_records
from steps_py.libs.engine.protocol import ChainOptions, MonoOptions, NnetOptions, Recogniser, TrainingData, TriOptions
from steps_py.libs.hmm.health import AlignmentHealth, CollapsedStart
from utils_py.ali.alidir import AliDir, read_num_jobs, write_ali_dir, write_split_alignments
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.record import check_model_features, copy_feature_record
from utils_py.feat.stored import feature_dim
from utils_py.model.modeldir import GmmHmm
from utils_py.model.questions import write_qst

_MONO_ITERATIONS = 40
# The script in steps/ for each value of --features.
_TRIPHONE_SCRIPTS = {
    "deltas": "train_deltas",
    "semitied": "train_lda_mllt",
    "lda-mllt": "train_lda_mllt",
    "sat": "train_sat",
}


@dataclass(frozen=True)
class KaldiEngine:
    """An `Engine` that runs the stock scripts in `workspace`, and copies their result to `out`."""

    workspace: Workspace
    out: Path

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        """Train monophones from a flat start, with steps/train_mono.sh."""
        iterations = options.iterations or _MONO_ITERATIONS
        flags = script_flags(
            nj=num_jobs(train.data),
            totgauss=options.gaussians,
            num_iters=iterations,
            # The script's defaults add Gaussians in 30 of 40 iterations.
            max_iter_inc=max(1, iterations * 3 // 4),
        )
        if options.norm_vars:
            flags += script_flags(cmvn_opts="--norm-vars=true")
        data = self.workspace.add_data(train.data, "data")
        lang = self.workspace.add_lang(train.lang.path, "lang")
        self.workspace.run_step("train_mono", *flags, data, lang, MODEL_DIR)
        health = AlignmentHealth.of_dir(self.workspace.path / MODEL_DIR, train.lang, train.seconds_per_frame)
        if health.is_collapsed:
            raise CollapsedStart(str(health))
        self._write_output(train)
        write_records(self.out, "gmm", train.features)

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        """Train triphones. Synthetic speech helps to build the tree, and trains Gaussians only with --pool."""
        if options.features == "sat":
            # train_sat.sh goes on with the LDA matrix and the speaker transforms of the alignment dir.
            check_model_features(ali_dir, train.data)
        real = train if options.pool else train.mixed(0)
        dirs = self.workspace.add_training_dirs(real, ali_dir)
        script = _TRIPHONE_SCRIPTS[options.features]
        size = (options.leaves, options.gaussians)
        # The scripts' defaults add Gaussians in 25 of 35 iterations.
        flags = script_flags(max_iter_inc=max(1, options.iterations * 5 // 7))
        flags += self._prepare_context(train, options)
        flags += self._prepare_features(real.data, ali_dir, dirs.ali, options)

        if real is not train and options.tree_share:
            # A run of one iteration only builds the tree. From stage -1 on, the script keeps the tree that it finds.
            tree_dirs = self.workspace.add_training_dirs(train.mixed(options.tree_share), ali_dir, "_tree")
            self.workspace.run_step(script, *flags, "--num-iters", 1, *size, *tree_dirs, MODEL_DIR)
            self._split_model_dir(real.data, read_num_jobs(self.workspace.path / dirs.ali))
            flags += script_flags(stage=-1)
        self.workspace.run_step(script, *flags, "--num-iters", options.iterations, *size, *dirs, MODEL_DIR)
        self._write_output(real)
        write_records(self.out, "gmm", train.features)

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        """Train a hybrid p-norm network, with nnet2."""
        if (ali_dir / "final.mat").is_file() or (ali_dir / "trans.1").is_file():
            # The network sees its features through those transforms.
            check_model_features(ali_dir, train.data)
        train_nnet2(self.workspace, train, ali_dir, options, self.out)
        write_records(self.out, "nnet2", train.features)

    def train_chain(self, train: TrainingData, ali_dir: Path, options: ChainOptions) -> None:
        """Train a TDNN-F, with steps/nnet3/chain/train.py."""
        train_chain(self.workspace, train, ali_dir, options, self.out)
        write_records(self.out, "chain", train.features)

    def align(self, train: TrainingData, model_dir: Path) -> AlignmentHealth:
        """Align with steps/align_si.sh, or with steps/align_fmllr.sh if the model is speaker-adapted."""
        model = GmmHmm.read(model_dir, train.lang)
        model.check_features(train.data, model_dir)
        source = self.workspace.add_model(model_dir, "source")
        data = self.workspace.add_data(train.data, "data")
        lang = self.workspace.add_lang(train.lang.path, "lang")
        script = "align_si" if model.unadapted is None else "align_fmllr"
        self.workspace.run_step(script, "--nj", num_jobs(train.data), data, lang, source, MODEL_DIR)
        self._write_output(train)
        write_kind(self.out, "gmm")
        copy_feature_record(model_dir, self.out)
        return AlignmentHealth.of_dir(self.out, train.lang, train.seconds_per_frame)

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        """Build the decoding graph. The recogniser is of use only while the workspace is open."""
        return recogniser_class(model_dir, "kaldi")(model_dir, lm, self.workspace)

    def _prepare_context(self, train: TrainingData, options: TriOptions) -> list[object]:
        """The flags for the tree's window. If the lang dir has questions of its own, they replace Kaldi's."""
        width, centre = options.window(train.lang)
        if train.lang.side_questions:
            write_qst(self.workspace.path / "questions.qst", train.lang, width, centre)
            # compile-questions cannot give each neighbour its own questions. Its last argument is its output.
            self.workspace.override_program("compile-questions", 'cp questions.qst "${@: -1}"')
        return script_flags(context_opts=f"--context-width={width} --central-position={centre}")

    def _prepare_features(self, data: DataDir, ali_dir: Path, ali_copy: str, options: TriOptions) -> list[object]:
        """The flags that make the model's input from the stored features."""
        if options.features == "sat":
            # train_sat.sh reads them from the alignment dir.
            return []
        flags = script_flags(cmvn_opts=self.workspace.stored_options(ali_copy, "cmvn_opts"))
        if options.features == "deltas":
            return flags + script_flags(delta_opts=self.workspace.stored_options(ali_copy, "delta_opts"))
        if options.features == "lda-mllt":
            return flags + script_flags(splice_opts=_splice_options(options.splice), dim=options.lda_dim)
        # Semi-tied: the script learns MLLT on top of a given matrix, which here computes the deltas.
        pipeline = Pipeline.read(ali_dir).deltas_as_lda(feature_dim(data))
        (self.workspace.path / "deltas").mkdir()
        pipeline.write(self.workspace.path / "deltas")
        return flags + script_flags(splice_opts=_splice_options(pipeline.splice[0]), use_lda_mat="deltas/final.mat")

    def _split_model_dir(self, data: DataDir, jobs: int) -> None:
        """Split the model dir's alignments and any fMLLR transforms again, to match the jobs of other data."""
        model = AliDir.read(self.workspace.path / MODEL_DIR)
        write_split_alignments(model.path, data, model.for_data(data, Skips()), model.transforms, jobs)

    def _write_output(self, train: TrainingData) -> None:
        model = AliDir.read(self.workspace.path / MODEL_DIR)
        write_ali_dir(self.out, model.path, train.data, model.for_data(train.data, train.skips), model.transforms)


def _splice_options(context: int) -> str:
    return f"--left-context={context} --right-context={context}"
