#!/usr/bin/env bash
# The whole job: train a recogniser, add synthetic speech, train again, and compare.
#
#   ./run.sh                                                    a demo, on prompts that ship with trisynth
#   ./run.sh --recordings DIR --work DIR                        your recordings, with their transcripts
#   ./run.sh --train D [--dev D] --test D --dict D --work DIR   your Kaldi data dirs
#   ./run.sh --train D --test D --lang D --ali D --work DIR     those, with your own GMM as the baseline
#   ./run.sh --work DIR --stage N                               go on, with the options of the last run
#
# --stage and --stop-stage choose the first and last stage, and --help lists every option once .venv is there.
# The steps of each stage are in steps_py/libs/recipe/, and their option files in conf/.
set -euo pipefail
root=$(cd "$(dirname "$0")" && pwd)

wants_help=false
for word; do
  case $word in -h | --help) wants_help=true ;; esac
done
# The list of options comes from Python. Before that is installed, the lines above serve.
if "$wants_help" && [ ! -d "${TRISYNTH_VENV:-$root/.venv}" ]; then
  exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0"
fi

"$root/local/setup.sh" recordings,pinyin
# shellcheck source=path.sh
. "$root/path.sh"

# stage NAME OPTION...: run that stage, if it lies between --stage and --stop-stage.
stage() { python "$root/local/run_stage.py" "$@"; }

if "$wants_help"; then stage help && exit; fi
stage check "$@"

# 0: Prepare the corpus, import the recordings or copy the data dirs.    data/raw, data/lang
stage prepare "$@"

# 1: Compute features, and perturb speed.                                data/{train,dev,test}, data/train_speed
stage features "$@"

# 2: Train and align the baseline GMMs, or take yours.                   exp/mono, exp/tri1, exp/tri1_ali
stage baseline "$@"

# 3: Label untranscribed audio, and fit trajectories and formants.       data/labelled, exp/traj, exp/formants
#    With --paper, that paper's experiments take the place of this stage and the rest.
stage fit "$@"

# 4: Synthesise the contexts that the corpus lacks.                      data/synthetic, data/trajectory
stage synthesise "$@"

# 5: Sample pseudo-utterances from a GMM-UBM, and label them.            data/pseudo
stage pseudo "$@"

# 6: Combine each kind of new speech with the real speech.               data/train_synthetic, exp/train_synthetic_ali
stage combine "$@"

# 7: Retrain the GMM on each arm.                                        exp/gmm_<arm>
stage gmm "$@"

# 8: Train the networks on each arm.                                     exp/{hybrid,ctc,chain}_<arm>
stage nnet "$@"

# 9: Choose on dev, score on test, and report.                           exp/{results.csv,report.html,recogniser}
stage score "$@"

echo "run.sh: finished after ${SECONDS}s. For the command trisynth, source $root/path.sh." >&2
