#!/usr/bin/env bash
# Stands in for steps/nnet3/chain/train.py or steps/chain2/train.sh, and takes its options. Use it on the dirs from
# augment_chain.py:
#
#   steps_py/train_in_phases.sh [phase options] <options of train.py>
#   steps_py/train_in_phases.sh [phase options] --feat-dir <hires-data> <options of train.sh> <egs-dir> <model-dir>
#
# The phase options are --synthetic-share 0.8, --last-phase 0.3 and --last-share 0.25.
#
# Kaldi's script does all the training. This one chooses what it sees:
#   - There are as many iterations, of as many frames, as the real speech alone would give.
#   - Training starts on mostly synthetic speech, and its last phase has mostly real speech.
#   - Only real speech is held out for validation.
# It stops before training if Kaldi has dropped over 1% of the examples.
case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac
# shellcheck disable=SC1091  # This belongs to the recipe.
if [ -f ./path.sh ]; then . ./path.sh; fi
exec "$(dirname "$0")/train_in_phases.py" "$@"
