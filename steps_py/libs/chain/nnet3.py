"""Standing in for steps/nnet3/chain/train.py, which makes its own denominator graph and examples."""

from __future__ import annotations

import shutil
from dataclasses import replace
from itertools import chain
from pathlib import Path

from steps_py.libs.chain.archives import Speech, check_egs, run_kaldi, write_archives
from steps_py.libs.chain.schedule import Schedule, repeats_of_real_speech
from steps_py.libs.chain.script_options import ScriptOptions
from utils_py.errors import TrisynthError, require_files
from utils_py.io.archive import read_archive, write_alignments
from utils_py.io.lazy import DiskBackedDict, submapping
from utils_py.io.stream import Reader
from utils_py.io.textfile import write_lines

_TRAIN = "steps/nnet3/chain/train.py"
_JOBS = "trainer.optimization.num-jobs"
# One real utterance in so many is held out, up to Kaldi's usual number, which could be all of them.
_HELD_OUT_ONE_IN = 50
_MAX_HELD_OUT = 300
# What train.py and the decoding scripts read in an egs dir, besides info/ and the examples.
_EGS_FILES = ("cmvn_opts", "online_cmvn", "global_cmvn.stats", "valid_diagnostic.scp")


def train_nnet3(options: ScriptOptions) -> None:
    model_dir, feat_dir, lat_dir, tree_dir = map(options.directory, ("dir", "feat-dir", "lat-dir", "tree-dir"))
    if options.given.get("egs.dir"):
        raise TrisynthError("--egs.dir is set, but the phases need egs of their own. Leave it empty.")
    require_files(lat_dir, ["lat.1.gz"], "Expected the lattices of --feat-dir as --lat-dir.")
    require_files(tree_dir, ["ali.1.gz", "final.mdl", "tree", "phones.txt"], "Expected a dir from build_tree.sh.")
    schedule = Schedule(
        epochs=options.number("trainer.num-epochs", 10, least=0),
        frame_subsampling_factor=options.count("chain.frame-subsampling-factor", 3),
        jobs_initial=options.count(f"{_JOBS}-initial", 1),
        jobs_final=options.count(f"{_JOBS}-final", 8),
        jobs_step=options.count(f"{_JOBS}-step", 1),
    )
    speech = Speech.read(feat_dir)
    per_pass = speech.frames(speech.real) // options.count("trainer.frames-per-iter", 800_000) + 1
    stage = int(options.number("stage", -10))

    work, egs = model_dir / "phases", model_dir / "egs"
    if stage < 0:
        shutil.rmtree(work, ignore_errors=True)
        _make_examples(options, speech, tree_dir, work)
    require_files(egs, ["cegs.scp", "cegs.1.ark"], "There are no examples to go on with. Run again with --stage=-10.")
    check_egs(feat_dir, egs, work / "dropped.txt")

    lists = work / "egs"
    shutil.copytree(egs / "info", lists / "info", dirs_exist_ok=True)
    for name in filter(lambda name: (egs / name).is_file(), _EGS_FILES):
        shutil.copyfile(egs / name, lists / name)
    examples = speech.examples([egs / "cegs.scp"], key_fields=1)
    seed = int(options.number("trainer.srand", 0, least=0))
    archives = write_archives(examples, per_pass, schedule, options.phases, seed, lambda n: lists / f"cegs.{n}.scp")
    write_lines(lists / "info/num_archives", [str(archives.count)])
    # The diagnostics, and the examples with which the last models are combined, are like those of the last phase.
    for name in ("train_diagnostic.scp", "combine.scp"):
        write_lines(lists / name, archives.in_place_of(egs / name))

    _train(options, {"stage": max(stage, 0), "egs.dir": lists, "trainer.num-epochs": archives.epochs})
    cleans_up = "false" not in (options.given.get("cleanup"), options.given.get("cleanup.remove-egs"))
    if cleans_up and "exit-stage" not in options.given:
        run_kaldi("steps/nnet2/remove_egs.sh", egs)


def _train(options: ScriptOptions, changes: dict[str, object]) -> None:
    run_kaldi(_TRAIN, *(f"--{name}={value}" for name, value in [*options.for_kaldi, *changes.items()]))


def _make_examples(options: ScriptOptions, speech: Speech, tree_dir: Path, work: Path) -> None:
    """Let train.py do all that comes before its first iteration, on all the speech."""
    # get_egs.sh holds out only what utt2uniq lists.
    originals = speech.data.tables.get("utt2uniq", {})
    utt2uniq = {utterance: originals.get(utterance, utterance) for utterance in speech.real}
    replace(speech.data.absolute(), files={}).with_tables({"utt2uniq": utt2uniq}).write(work / "data")
    _write_weighted_tree_dir(speech, tree_dir, work / "tree")
    held_out = min(len(utt2uniq) // _HELD_OUT_ONE_IN + 1, _MAX_HELD_OUT)
    egs_options = f"--num-utts-subset {held_out} {options.given.get('egs.opts', '')} --generate-egs-scp true"
    changes = {"stage": -10, "exit-stage": 0, "feat-dir": work / "data", "tree-dir": work / "tree"}
    # train.py stops at its first iteration, so it needs one.
    one_iteration = {"trainer.num-epochs": 1, f"{_JOBS}-initial": 1, f"{_JOBS}-final": 1}
    _train(options, {**changes, **one_iteration, "egs.opts": egs_options})


def _write_weighted_tree_dir(speech: Speech, source: Path, target: Path) -> None:
    """A copy of the tree dir for the denominator's phone model, with the real alignments repeated.

    That model has no smoothing, so a context that it never counted could not be learnt.
    """
    jobs = sorted(source.glob("ali.*.gz"))
    alignments = DiskBackedDict(chain.from_iterable(read_archive(job, Reader.alignment) for job in jobs))
    real = submapping(alignments, [utterance for utterance in speech.real if utterance in alignments])
    if not real:
        raise TrisynthError(f"{source}: has no alignments of {speech.data.path}. Build the tree from that speech.")
    real_frames = sum(map(len, real.values()))
    repeats = repeats_of_real_speech(real_frames, sum(map(len, alignments.values())) - real_frames)

    target.mkdir()
    for name in ("final.mdl", "tree", "phones.txt"):
        shutil.copyfile(source / name, target / name)
    write_alignments(target / "real.gz", real)
    # As one job, since train.py splits the data into as many.
    write_lines(target / "num_jobs", ["1"])
    with (target / "ali.1.gz").open("wb") as file:
        for part in [*jobs, *[target / "real.gz"] * (repeats - 1)]:
            file.write(part.read_bytes())
