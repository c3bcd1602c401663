"""train_in_phases.sh in a recipe of each kind, against what Kaldi's own script does on the real speech alone."""

import re
from pathlib import Path

import pytest

from tests.helpers import rows, run

TRAIN_PY = (
    "--cmd run.pl --use-gpu=no --stage=-10 --egs.dir= --egs.chunk-width=60 --trainer.num-chunk-per-minibatch=16,1:8 "
    "--trainer.frames-per-iter=3000 --trainer.num-epochs=2 --trainer.dropout-schedule=0,0.5@0.5,0 "
    "--trainer.optimization.num-jobs-final=2 --cleanup.remove-egs=false --tree-dir tree "
    "--egs.opts='--num-utts-subset 1'"
)
REAL = "--feat-dir data/hires --lat-dir exp/real_lats"
AUGMENTED = "--feat-dir data/hires_aug --lat-dir=exp/tri1_ali_aug"
LAYERS = [
    "input name=input dim=40",
    "relu-batchnorm-dropout-layer name=one dim=16",
    "output-layer name=output input=one include-log-softmax=false dim=$pdfs",
    "output-layer name=output-default input=one include-log-softmax=false dim=$pdfs",
]


@pytest.fixture
def prepare(recipe, kaldi):
    """Makes the _aug dirs, the tree from the dirs that it is given, and the configs of exp/ours and exp/kaldis."""

    def make(tree_data="data/train_aug", tree_ali="exp/tri1_ali_aug"):
        run("make-feats", "--like=data/train", "--hires=true", "data/train", "data/hires")
        run("init", ".")
        kaldi("local/chain/run_trisynth.sh --dose=5 --nj=1 data/train data/hires exp/tri1_ali")
        lats = "exp/tri1_ali_aug"
        real_lats = (f"--ali={lats}", f"--lats={lats}", "--out-ali=exp/real_lats")
        run("subset", "--synthetic-share=0", *real_lats, "data/hires_aug", "real")
        Path("xconfig.in").write_text("\n".join(LAYERS) + "\n")
        kaldi(
            "cp -r data/lang lang; steps/nnet3/chain/gen_topo.py $(cat lang/phones/{non,}silence.csl) >lang/topo; "
            "steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 "
            f"--context-opts '--context-width=2 --central-position=1' 100 {tree_data} lang {tree_ali} tree; "
            "sed \"s/.pdfs/$(tree-info tree/tree | awk '/num-pdfs/ { print $2 }')/\" xconfig.in >xconfig; "
            "mkdir -p exp/ours/configs; steps/nnet3/xconfig_to_configs.py --xconfig-file xconfig "
            "--config-dir exp/ours/configs; cp -r exp/ours exp/kaldis"
        )

    return make


def training_jobs(model_dir):
    """By iteration and job: the learning rate with any dropout, and the frames of output."""
    jobs = {}
    for log in Path(model_dir, "log").glob("train.*.log"):
        text = log.read_text()
        settings = re.findall(r"(?:learning-rate|proportion)=([\d.e-]+)", text.partition("\n")[0])
        frames = re.search(r"Overall average objective function for .* over (\d+) frames", text)
        jobs[tuple(map(int, log.name.split(".")[1:3]))] = (settings, int(frames[1]))
    return jobs


def assert_same_schedule(ours="exp/ours", kaldis="exp/kaldis"):
    ours, kaldis = training_jobs(ours), training_jobs(kaldis)
    assert {job: settings for job, (settings, _) in ours.items()} == {job: each[0] for job, each in kaldis.items()}
    assert len({tuple(settings) for settings, _ in ours.values()}) > 3
    mean_frames = sum(frames for _, frames in kaldis.values()) / len(kaldis)
    assert [frames for _, frames in ours.values()] == pytest.approx([mean_frames] * len(ours), rel=0.15)


def synthetic_shares(pattern, count):
    lists = [Path(pattern.format(number)).read_text().splitlines() for number in range(1, count + 1)]
    return [sum(line.startswith("syn") for line in lines) / len(lines) for lines in lists]


def test_train_py_keeps_the_schedules_of_the_real_speech(prepare, kaldi):
    prepare()
    kaldi(f"steps/nnet3/chain/train.py {TRAIN_PY} {REAL} --dir exp/kaldis")
    kaldi(f"steps_py/train_in_phases.sh {TRAIN_PY} {AUGMENTED} --dir exp/ours --exit-stage 3")
    assert not Path("exp/ours/final.mdl").exists()
    kaldi(f"steps_py/train_in_phases.sh {TRAIN_PY} {AUGMENTED} --dir exp/ours --stage 3 --cleanup.remove-egs true")
    assert_same_schedule()
    assert Path("exp/ours/final.mdl").is_file() and not list(Path("exp/ours/egs").glob("cegs.*.ark"))

    phases = Path("exp/ours/phases")
    shares = synthetic_shares("exp/ours/phases/egs/cegs.{}.scp", len(training_jobs("exp/ours")))
    assert (shares[0], shares[-1]) == pytest.approx((0.8, 0.25), abs=0.05)
    held_out = rows("exp/ours/egs/valid_uttlist").keys()
    assert held_out and held_out < rows("data/train/text").keys()
    assert not any(f"{name}-" in scp.read_text() for name in held_out for scp in phases.glob("egs/cegs.*.scp"))
    assert (phases / "dropped.txt").read_text().startswith("Kaldi dropped 0 of")
    counted = kaldi(f"copy-int-vector 'ark:gunzip -c {phases}/tree/ali.*.gz|' ark,t:-").splitlines()
    synthetic = [line for line in counted if line.startswith("syn")]
    assert len(synthetic) == len(rows("data/hires_aug/text")) - 24
    assert len(" ".join(synthetic).split()) <= len(" ".join(counted).split()) / 2


def test_a_tree_of_the_real_speech_alone_stops_training(prepare, kaldi):
    prepare("data/train", "exp/tri1_ali")
    with pytest.raises(AssertionError, match=r"Kaldi dropped .* the denominator graph lacks"):
        kaldi(f"steps_py/train_in_phases.sh {TRAIN_PY} {AUGMENTED} --dir exp/ours")
    assert not Path("exp/ours/1.mdl").exists()


def chain2_egs(kaldi, model, data, lats, counted="exp/tri1_ali_aug", widths="12,9"):
    """What a chain2 recipe does before it trains. The denominator's phone model is of the alignments in `counted`.

    The chunks are short, since combining the last models takes 256 of one width.
    """
    kaldi(
        f"cd {model}; mkdir init den_fsts; cp ../../tree/tree default.tree; "
        "printf '%s\\n' 'frame_subsampling_factor 3' 'langs default' >init/info.txt; cd ../..; "
        f"copy-transition-model tree/final.mdl {model}/init/default_trans.mdl; "
        f"nnet3-init {model}/configs/final.config {model}/init/default.raw; "
        f"gunzip -c {counted}/ali.*.gz | ali-to-phones {counted}/final.mdl ark:- ark:- | chain-est-phone-lm ark:- lm; "
        f"chain-make-den-fst tree/tree tree/final.mdl lm {model}/den_fsts/default.{{den,normalization}}.fst; "
        f"steps/chain2/get_raw_egs.sh --frames-per-chunk {widths} --left-context 2 --right-context 2 "
        f"{data} {model} {lats} {model}/raw_egs; "
        f"steps/chain2/process_egs.sh --nj 1 {model}/raw_egs {model}/processed_egs; "
        f"steps/chain2/randomize_egs.sh --num-blocks 1 {model}/processed_egs {model}/egs"
    )


TRAIN_SH = "--use-gpu no --xent-regularize 0 --num_epochs 3 --num-jobs-final 2 --minibatch-size 16,1:8"


def test_chain2_keeps_the_schedules_of_the_real_speech(prepare, kaldi):
    prepare()
    chain2_egs(kaldi, "exp/kaldis", "data/hires", "exp/real_lats")
    chain2_egs(kaldi, "exp/ours", "data/hires_aug", "exp/tri1_ali_aug")
    kaldi(f"steps/chain2/train.sh {TRAIN_SH} exp/kaldis/egs exp/kaldis")
    kaldi(f"steps_py/train_in_phases.sh --feat-dir data/hires_aug {TRAIN_SH} exp/ours/egs exp/ours")
    assert_same_schedule()
    shares = synthetic_shares("exp/ours/phases/egs/train.{}.scp", len(training_jobs("exp/ours")))
    assert (shares[0], shares[-1]) == pytest.approx((0.8, 0.25), abs=0.05)
    assert rows("exp/ours/phases/egs/heldout_subset.scp").keys() < rows("exp/ours/egs/heldout_subset.scp").keys()
    assert "syn" not in Path("exp/ours/phases/egs/heldout_subset.scp").read_text()

    run("make-lm", "--unit=word", "--subwords=false", "data/train", "data/lang", "words")
    run("export", "--to=vosk", "--lang=words", "--feat-config=data/hires/conf/mfcc.conf", "exp/ours", "vosk")
    assert Path("vosk/graph/HCLG.fst").is_file() and not Path("vosk/am/global_cmvn.stats").exists()


def test_chain2_stops_if_the_phone_model_is_of_the_real_speech_alone(prepare, kaldi):
    prepare()
    chain2_egs(kaldi, "exp/ours", "data/hires_aug", "exp/tri1_ali_aug", counted="exp/tri1_ali", widths="60,45")
    with pytest.raises(AssertionError, match=r"Kaldi dropped .* the denominator graph lacks"):
        kaldi(f"steps_py/train_in_phases.sh --feat-dir data/hires_aug {TRAIN_SH} exp/ours/egs exp/ours")
    with pytest.raises(AssertionError, match=r"is from syn.*, which data/hires lacks"):
        kaldi(f"steps_py/train_in_phases.sh --feat-dir data/hires {TRAIN_SH} exp/ours/egs exp/ours")
