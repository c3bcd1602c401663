"""The engine that hands over to Kaldi's own scripts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis, Lists
from steps_py.libs.engine.kaldi.workspace import Workspace
from steps_py.libs.engine.protocol import (
    CHUNK_FRAMES,
    CHUNKS,
    NETWORK_FILE,
    SPLITS,
    MonoOptions,
    NnetOptions,
    Recogniser,
    TrainingData,
    Transcripts,
    TriOptions,
)
from utils_py.ali.alidir import AliDir, read_num_jobs, write_ali_dir, write_split_alignments
from utils_py.data.datadir import DataDir
from utils_py.data.tables import read_table
from utils_py.errors import Skips, TrisynthError, require_files
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim, num_frames
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.io.textfile import read_words
from utils_py.model.modeldir import ADAPTING_GMM, NO_MODEL, GmmHmm, copy_model, is_nnet2
from utils_py.model.questions import write_qst

_MONO_ITERATIONS = _NNET_ITERATIONS = 40
_PNORM_GROUP = 5
_SCRIPTS = {"deltas": "train_deltas", "semitied": "train_lda_mllt", "lda-mllt": "train_lda_mllt", "sat": "train_sat"}


def _options(**values: object) -> list[object]:
    return [word for name, value in values.items() for word in ("--" + name.replace("_", "-"), value)]


def _stored_options(directory: Path, name: str) -> str:
    return " ".join(read_words(directory / name)) if (directory / name).is_file() else ""


def _splice_options(reach: int) -> str:
    return f"--left-context={reach} --right-context={reach}"


def _jobs(data: DataDir) -> int:
    return min(SPLITS, len(data.spk2utt))


def _epochs(samples: int, data: DataDir) -> int:
    """nnet2 counts in whole epochs: the number that comes closest to the frames asked for."""
    return round(samples / sum(num_frames(data, utterance) for utterance in data.utterances))


def _diagnostic_utterances(data: DataDir) -> int:
    return max(1, len(data.utt2spk) // 25)


def _nnet_cmvn(ali_dir: Path) -> str:
    return "" if (ali_dir / "final.mat").is_file() else _stored_options(ali_dir, "cmvn_opts")


@dataclass(frozen=True)
class KaldiEngine:
    workspace: Workspace
    out: Path

    def _inputs(self, train: TrainingData, ali_dir: Path | None = None, suffix: str = "") -> list[str]:
        """Copy the data, the lang dir and any alignments into the workspace, and return their names there."""
        names = [
            self.workspace.add_data(train.data, "data" + suffix),
            self.workspace.add_lang(train.lang.path, "lang" + suffix),
        ]
        if ali_dir is not None:
            source, alignments = train.read_alignments(ali_dir)
            copy = _add_model(self.workspace, ali_dir, "ali" + suffix)
            write_split_alignments(copy, train.data, alignments, source.transforms, source.num_jobs)
            names.append(copy.name)
        return names

    def _collect(self, train: TrainingData) -> None:
        made = AliDir.read(self.workspace.path / "model")
        write_ali_dir(self.out, made.path, train.data, made.for_data(train.data, train.skips), made.transforms)

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        if options.needs_embedded:
            raise TrisynthError("--untied and --start-ali are not in Kaldi's train_mono.sh. Use --engine embedded.")
        iterations = options.iterations or _MONO_ITERATIONS
        growth = max(1, iterations * 3 // 4)
        flags = _options(nj=_jobs(train.data), totgauss=options.gaussians, num_iters=iterations, max_iter_inc=growth)
        flags += _options(cmvn_opts="--norm-vars=true") * options.norm_vars
        self.workspace.script("train_mono", *flags, *self._inputs(train), "model")
        self._collect(train)

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        real = train if options.pool else train.mixed(0)
        inputs, copy = self._inputs(real, ali_dir), self.workspace.path / "ali"
        context = "--context-width={} --central-position={}".format(*options.window(train.lang))
        if train.lang.side_questions:
            write_qst(self.workspace.path / "questions.qst", train.lang, *options.window(train.lang))
            self.workspace.define('compile-questions() { cp questions.qst "${@: -1}"; }')
        flags = _options(max_iter_inc=max(1, options.iterations * 5 // 7), context_opts=context)
        if options.features != "sat":
            flags += _options(cmvn_opts=_stored_options(copy, "cmvn_opts"))
        if options.features == "deltas":
            flags += _options(delta_opts=_stored_options(copy, "delta_opts"))
        elif options.features == "lda-mllt":
            flags += _options(splice_opts=_splice_options(options.splice), dim=options.lda_dim)
        elif options.features == "semitied":
            pipeline = Pipeline.read(ali_dir).deltas_as_lda(feature_dim(real.data))
            (self.workspace.path / "deltas").mkdir()
            pipeline.write(self.workspace.path / "deltas")
            flags += _options(splice_opts=_splice_options(pipeline.splice[0]), use_lda_mat="deltas/final.mat")
        script = _SCRIPTS[options.features]
        size = (options.leaves, options.gaussians)
        if real is not train and options.tree_share:
            # A run of one iteration only builds the tree. From stage -1 on, the script keeps the tree that it finds.
            mixed = self._inputs(train.mixed(options.tree_share), ali_dir, "_tree")
            self.workspace.script(script, *flags, "--num-iters", 1, *size, *mixed, "model")
            self._split_anew(real, read_num_jobs(copy))
            flags += _options(stage=-1)
        self.workspace.script(script, *flags, "--num-iters", options.iterations, *size, *inputs, "model")
        self._collect(real)

    def _split_anew(self, train: TrainingData, jobs: int) -> None:
        """Deal any fMLLR transforms that the model dir has to the jobs of other data."""
        made = AliDir.read(self.workspace.path / "model")
        write_split_alignments(made.path, train.data, made.for_data(train.data, Skips()), made.transforms, jobs)

    def align(self, train: TrainingData, model_dir: Path) -> None:
        model = GmmHmm.read(model_dir, train.lang)
        model.check_features(train.data, model_dir)
        _add_model(self.workspace, model_dir, "source")
        script = "align_si" if model.unadapted is None else "align_fmllr"
        self.workspace.script(script, "--nj", _jobs(train.data), *self._inputs(train), "source", "model")
        self._collect(train)

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        if options.needs_embedded:
            raise TrisynthError("CTC and SpecAugment are not in Kaldi's nnet2. Use --engine embedded.")
        mix, real = options.mix, train.mixed(0)
        main = train.mixed(mix.synthetic_share)
        inputs, copy = self._inputs(main, ali_dir), self.workspace.path / "ali"
        samples = options.updates * CHUNKS * CHUNK_FRAMES
        last_samples = 0 if real is train else round(samples * mix.last_phase)
        epochs = max(2, _epochs(samples - last_samples, main.data))
        extra = max(1, epochs // 4)
        flags = _options(
            num_epochs=epochs - extra,
            num_epochs_extra=extra,
            samples_per_iter=samples // _NNET_ITERATIONS,
            num_iters_final=min(extra, 8),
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
            egs_opts=f"--num-utts-subset {_diagnostic_utterances(main.data)}",
            cmvn_opts=_nnet_cmvn(copy),
        )
        self.workspace.script("nnet2/train_pnorm_fast", *flags, *inputs, "model")
        if last_samples:
            self._last_phase(train.mixed(min(mix.last_share, mix.synthetic_share)), ali_dir, last_samples)
        if real is not train:
            alignments = f"ark:gunzip -c {self._inputs(real, ali_dir, '_real')[2]}/ali.*.gz|"
            self.workspace.run("nnet-train-transitions", "model/final.mdl", alignments, "model/final.mdl")
        copy_model(self.workspace.path / "model", self.out)
        if (copy / "trans.1").is_file() and (copy / "final.mat").is_file():
            # The network was trained on fMLLR features, which only the GMM can give for new speakers.
            (self.out / ADAPTING_GMM).mkdir()
            copy_model(copy, self.out / ADAPTING_GMM)

    def _last_phase(self, train: TrainingData, ali_dir: Path, samples: int) -> None:
        inputs, path = self._inputs(train, ali_dir, "_last"), self.workspace.path
        flags = _options(
            num_jobs_nnet=1, num_utts_subset=_diagnostic_utterances(train.data), cmvn_opts=_nnet_cmvn(path / "ali")
        )
        self.workspace.script("nnet2/get_egs", *flags, *inputs, "last")
        flags = _options(
            num_epochs=max(1, _epochs(samples, train.data)), num_threads=1, parallel_opts="", combine="false"
        )
        self.workspace.script("nnet2/train_more", *flags, "model/final.mdl", "last/egs", "last")
        (path / "last/final.mdl").replace(path / "model/final.mdl")

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        return _StockRecogniser(self.workspace, model_dir, lm)


def _add_model(workspace: Workspace, model_dir: Path, name: str) -> Path:
    (workspace.path / name).mkdir()
    copy_model(model_dir, workspace.path / name)
    # Written afresh, since the scripts paste these files into shell commands.
    Pipeline.read(model_dir).write(workspace.path / name)
    return workspace.path / name


class _StockRecogniser:
    """Decodes each data dir to lattices once, and takes the best path at each weight."""

    def __init__(self, workspace: Workspace, model_dir: Path, lm: LanguageModel) -> None:
        if (model_dir / NETWORK_FILE).is_file():
            raise TrisynthError(f"{model_dir}: Kaldi cannot run the embedded engine's network. Use --engine embedded.")
        require_files(model_dir, ["final.mdl", "tree"], NO_MODEL)
        self._workspace, self._model_dir, self._lm = workspace, model_dir, lm
        self.kind = "hybrid" if is_nnet2(model_dir, lm.lang) else "gmm"
        self._gmm_dir = model_dir / ADAPTING_GMM if self.kind == "hybrid" else model_dir
        self._gmm = GmmHmm.read(self._gmm_dir, lm.lang) if self._gmm_dir.is_dir() else None
        self._lattices: dict[Path, str] = {}
        if self._gmm:
            _add_model(workspace, self._gmm_dir, "gmm")
        if self.kind == "hybrid":
            _add_model(workspace, model_dir, "nnet")
        workspace.run("utils/mkgraph.sh", workspace.add_lang(lm.path, "lm"), "gmm" if self._gmm else "nnet", "graph")

    def _decode(self, data: DataDir) -> str:
        workspace = self._workspace
        name = workspace.add_data(data, f"data{len(self._lattices)}")
        flags = _options(nj=_jobs(data), skip_scoring="true")
        if self._gmm:
            self._gmm.check_features(data, self._gmm_dir)
            script = "decode" if self._gmm.unadapted is None else "decode_fmllr"
            workspace.script(script, *flags, "graph", name, f"gmm/{name}")
            flags += _options(transform_dir=f"gmm/{name}")
        if self.kind == "gmm":
            return f"gmm/{name}"
        workspace.script("nnet2/decode", *flags, "--lattice-beam", 6, "graph", name, f"nnet/{name}")
        return f"nnet/{name}"

    def _lattices_of(self, data: DataDir) -> str:
        if data.path not in self._lattices:
            self._lattices[data.path] = self._decode(data)
        return f"ark:gunzip -c {self._lattices[data.path]}/lat.*.gz|"

    def _words(self, name: str) -> Transcripts:
        words = {number: word for word, number in self._lm.lang.words.items()}
        found = read_archive(self._workspace.path / name, Reader.alignment)
        return {key: [words[number] for number in numbers] for key, numbers in found}

    def transcribe(self, data: DataDir, lm_weights: Sequence[float]) -> list[Transcripts]:
        results: list[Transcripts] = []
        for weight in lm_weights:
            self._workspace.run("lattice-best-path", f"--lm-scale={weight}", self._lattices_of(data), "ark:best.ark")
            results.append({utterance: [] for utterance in data.utterances} | self._words("best.ark"))
        return results

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> Lists:
        workspace, options = self._workspace, (f"--n={count}", f"--acoustic-scale={1 / lm_weight}")
        workspace.run("lattice-to-nbest", *options, self._lattices_of(data), "ark:n.ark")
        workspace.run(
            "nbest-to-linear", "ark:n.ark", "ark:/dev/null", "ark:words.ark", "ark,t:graph.txt", "ark,t:sound.txt"
        )
        graph, sound = (read_table(workspace.path / f"{name}.txt", "text") for name in ("graph", "sound"))
        lists: dict[str, list[Hypothesis]] = {utterance: [] for utterance in data.utterances}
        for key, words in self._words("words.ark").items():
            lists[key.rpartition("-")[0]].append(Hypothesis(words, float(graph[key]) + float(sound[key]) / lm_weight))
        return lists
