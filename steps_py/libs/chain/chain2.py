"""Standing in for steps/chain2/train.sh, whose recipe has made the denominator graph and the examples."""

from __future__ import annotations

import shutil
from pathlib import Path

from steps_py.libs.chain.archives import Speech, check_egs, run_kaldi, write_archives
from steps_py.libs.chain.schedule import Schedule
from steps_py.libs.chain.script_options import ScriptOptions, shell_safe
from utils_py.errors import TrisynthError, log, require_files
from utils_py.io.textfile import is_count, read_lines, split_key, write_lines

# After an utterance's id, a key has the first frame, the left context, the frames, the right context and a version.
_KEY_FIELDS = 5


def train_chain2(options: ScriptOptions) -> None:
    egs, model_dir = map(shell_safe, options.arguments)
    require_files(egs, ["info.txt", "heldout_subset.scp"], "Expected a dir from steps/chain2/randomize_egs.sh.")
    require_files(model_dir, ["init/info.txt"], "Expected the model dir that the recipe has prepared for train.sh.")
    if "config" in options.given:
        raise TrisynthError("--config would hide the schedule from this script. Pass its options one by one.")
    if options.given.get("multilingual-eg") == "true":
        raise TrisynthError("the phases are for one language. Use steps/chain2/train.sh for --multilingual-eg.")
    schedule = Schedule(
        epochs=options.number("num-epochs", 4, least=0),
        frame_subsampling_factor=_count_in(model_dir / "init/info.txt", "frame_subsampling_factor"),
        jobs_initial=options.count("num-jobs-initial", 1),
        jobs_final=options.count("num-jobs-final", 1),
    )
    speech = Speech.read(options.directory("feat-dir"))
    scp_files = _count_in(egs / "info.txt", "num_scp_files")
    examples = speech.examples([egs / f"train.{number}.scp" for number in range(1, scp_files + 1)], _KEY_FIELDS)
    # randomize_egs.sh does not keep its --frames-per-job. All the speech filled its last file by about half.
    real, synthetic = examples
    per_pass = int((scp_files - 0.5) * real.frames / (real.frames + synthetic.frames)) + 1

    lists = model_dir / "phases/egs"
    shutil.rmtree(lists, ignore_errors=True)
    shutil.copytree(egs, lists, ignore=shutil.ignore_patterns("*.scp", "temp"))
    raw_egs = egs.with_name("raw_egs")
    if raw_egs.is_dir():
        check_egs(speech.data.path, raw_egs, lists.with_name("dropped.txt"))
    else:
        log.warning("there is no %s, so run steps_py/check_egs.sh on the dir from get_raw_egs.sh", raw_egs)
    seed = int(options.number("srand", 0, least=0))
    archives = write_archives(examples, per_pass, schedule, options.phases, seed, lambda n: lists / f"train.{n}.scp")
    info = read_info(egs / "info.txt") | {
        "num_scp_files": archives.count,
        "frames_per_scp_file": real.frames // per_pass,
    }
    write_lines(lists / "info.txt", (f"{name} {value}" for name, value in info.items()))
    # One gives diagnostics, and the other is also what the last models are combined on.
    held_out, _ = speech.examples([egs / "heldout_subset.scp"], _KEY_FIELDS)
    subset = archives.in_place_of(egs / "train_subset.scp")
    write_lines(lists / "heldout_subset.scp", held_out.lines or subset)
    write_lines(lists / "train_subset.scp", subset)

    words = [word for name, value in options.for_kaldi if name != "feat-dir" for word in (f"--{name}", value)]
    run_kaldi("steps/chain2/train.sh", *words, "--num-epochs", archives.epochs, lists, model_dir)


def read_info(path: Path) -> dict[str, str]:
    """An info.txt of chain2."""
    return dict(split_key(line) for _, line in read_lines(path))


def _count_in(path: Path, name: str) -> int:
    value = read_info(path).get(name, "")
    if not is_count(value) or int(value) == 0:
        raise TrisynthError(f"{path}: expected a line '{name} <number>'. Run the stage that writes it again.")
    return int(value)
