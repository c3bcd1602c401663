#!/usr/bin/env bash
# Retrains one of your GMM systems with the help of synthetic speech. Run it from the recipe dir:
#
#   local/run_trisynth.sh [--nnet] [options] [<ali-dir> [<data> [<lang>]]]
#   local/run_trisynth.sh exp/tri2_ali data/train data/lang
#
# With --nnet it trains an nnet2 model too. Copy the numbered parts into your own run.sh, and decode
# your dev set with the old and the new model before you keep one. For a chain model, which gains far
# more, see local/chain/run_trisynth.sh.
#
# --cmd takes the place of cmd.sh's train_cmd. Other options go to steps_py/augment.py, as in
# --target-text sentences.txt. The dirs are exp/tri1_ali, data/train and data/lang unless you name them.

case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac

for file in ./path.sh ./cmd.sh; do
  # shellcheck disable=SC1090  # These two belong to your recipe.
  if [ -f "$file" ]; then . "$file"; fi
done
# Without -u, under which a bash before 4.4 refuses empty arrays.
set -eo pipefail

fail() {
  echo "$0: $1" >&2
  exit 1
}

nnet=false cmd=${train_cmd:-run.pl} options=() coverage_options=()
while [[ ${1:-} = -* ]]; do
  case $1 in
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --nnet) [[ ${2:-} =~ ^(true|false)$ ]] || set -- --nnet true "${@:2}" ;;
  esac
  [[ $1 = --* && $# -ge 2 ]] || fail "expected an option and its value, but found '$1'. See --help."
  case $1 in
    --nnet) nnet=$2 ;;
    --cmd) cmd=$2 ;;
    --target[-_]text) options+=("$1=$2") coverage_options+=("$1=$2") ;;
    *) options+=("$1=$2") ;;
  esac
  shift 2
done
[[ $nnet =~ ^(true|false)$ ]] || fail "--nnet is '$nnet'. Expected true or false."
[[ $# -le 3 && " $*" != *" -"* ]] || fail "expected options, and then three dirs at most, but found '$*'. See --help."
ali=${1:-exp/tri1_ali}
data=${2:-data/train}
lang=${3:-data/lang}
for path in "$ali" "$data" "$lang"; do
  if [[ $path = *[][[:space:]\"\'\`\\\$\&\|\;\<\>\(\)\{\}*?]* ]]; then
    fail "$path: Kaldi's scripts would pass this path to a shell without quotes. Link to it by a plainer name."
  fi
done

# The outputs are named after the inputs: exp/tri1_ali and data/train give exp/tri1_aug and data/train_tri1_aug.
ali=${ali%/}
data=${data%/}
new=${ali%_ali}_aug
aug=${data}_${new##*/}

if [ ! -f "$ali/final.mdl" ] || [ ! -d steps ] || ! command -v gmm-info >/dev/null; then
  fail "expected $ali/final.mdl, steps/, and Kaldi's programs on PATH. Run this from your recipe dir."
fi

# stored_opts FILE prints the options in that file of the alignment dir, if it has one.
stored_opts() {
  if [ -f "$ali/$1" ]; then xargs <"$ali/$1"; fi
}

# number_of pdfs|gaussians prints how many the old model has.
number_of() {
  gmm-info --print-args=false "$ali/final.mdl" | awk -v what="$1" '$3 == what { print $4 }'
}

# window context-width|central-position prints that property of the old tree.
window() {
  tree-info --print-args=false "$ali/tree" | awk -v what="$1" '$1 == what { print $2 }'
}

if "$nnet" && [ -f "$ali/final.mat" ] && [ -n "$(stored_opts cmvn_opts)" ]; then
  fail "$ali: Kaldi's get_lda.sh stops on LDA features with $(stored_opts cmvn_opts). Leave --nnet out, and train \
the network with trisynth train-nnet --engine kaldi."
fi

# The new model is of the same kind and size as the one that made the alignments.
if [ -f "$ali/trans.1" ]; then
  train=(steps/train_sat.sh)
elif [ -f "$ali/final.mat" ]; then
  train=(steps/train_lda_mllt.sh --cmvn-opts "$(stored_opts cmvn_opts)" --splice-opts "$(stored_opts splice_opts)")
  train+=(--dim "$(gmm-info --print-args=false "$ali/final.mdl" | awk '$1 == "feature" { print $3 }')")
else
  train=(steps/train_deltas.sh --cmvn-opts "$(stored_opts cmvn_opts)" --delta-opts "$(stored_opts delta_opts)")
fi
train+=(--context-opts "--context-width=$(window context-width) --central-position=$(window central-position)")
# Kaldi merges about a sixth of the leaves that it is asked for.
size=("$(($(number_of pdfs) * 6 / 5))" "$(number_of gaussians)")

# mix NAME SHARE writes ${aug}_NAME and ${new}_NAME_ali: the real speech, and synthetic speech up to that share.
mix() {
  steps_py/subset.py --synthetic-share "$2" --ali "${new}_input_ali" --out-ali "${new}_$1_ali" "$aug" "${aug}_$1"
}

# 1. Synthesise. Add --target-text if you have sentences like those that the recogniser will hear.
steps_py/coverage.py "${coverage_options[@]}" --ali-dir "$ali" "$data" "$lang"
steps_py/augment.py --for-network="$nnet" "${options[@]}" --out-ali "${new}_input_ali" "$data" "$lang" "$ali" "$aug"

if [ "$(window context-width)" = 1 ] && [ "${train[0]}" = steps/train_deltas.sh ]; then
  # 2. Monophones have no contexts to learn, so they only get a little synthetic speech beside the real.
  mix mono 0.25
  steps/train_mono.sh --cmd "$cmd" --nj "$(cat "${new}_mono_ali/num_jobs")" --totgauss "$(number_of gaussians)" \
    --cmvn-opts "$(stored_opts cmvn_opts)" --delta-opts "$(stored_opts delta_opts)" "${aug}_mono" "$lang" "$new"
else
  # 2. Build the tree from both kinds of speech. Then train on the real speech alone: stage -1 keeps the tree.
  mix tree 0.5
  "${train[@]}" --cmd "$cmd" --num-iters 1 "${size[@]}" "${aug}_tree" "$lang" "${new}_tree_ali" "$new"
  "${train[@]}" --cmd "$cmd" --stage -1 "${size[@]}" "$data" "$lang" "$ali" "$new"
fi

if ! "$nnet"; then exit 0; fi

# 3. Train a network on mostly synthetic speech, finish on mostly real speech, and take its priors from real speech.
#    nnet_opts, in cmd.sh or the environment, is passed to train_pnorm_fast.sh.
mix main 0.8
mix last 0.25
one_job=(--cmd "$cmd" --num-threads 1 --parallel-opts '')
# The scripts hold out a fixed number of utterances, which can exceed a small corpus. Hold out one in 25.
egs=(--num-utts-subset "$(($(wc -l <"$data/utt2spk") / 25 + 1))")
# With LDA features the scripts read the CMVN options from the alignment dir.
cmvn=()
if [ ! -f "$ali/final.mat" ]; then cmvn=(--cmvn-opts "$(stored_opts cmvn_opts)"); fi
read -ra user_opts <<<"${nnet_opts:-}"

steps/nnet2/train_pnorm_fast.sh "${one_job[@]}" --num-jobs-nnet 1 --egs-opts "${egs[*]}" "${cmvn[@]}" \
  --initial-learning-rate 0.01 --final-learning-rate 0.001 --num-epochs 8 --num-epochs-extra 2 \
  --pnorm-input-dim 640 --pnorm-output-dim 128 "${user_opts[@]}" \
  "${aug}_main" "$lang" "${new}_main_ali" "${new}_nnet_main"
steps/nnet2/get_egs.sh --cmd "$cmd" --num-jobs-nnet 1 "${egs[@]}" "${cmvn[@]}" \
  "${aug}_last" "$lang" "${new}_last_ali" "${new}_nnet"
steps/nnet2/train_more.sh "${one_job[@]}" --num-epochs 8 --combine false \
  "${new}_nnet_main/final.mdl" "${new}_nnet/egs" "${new}_nnet"
nnet-train-transitions "${new}_nnet/final.mdl" "ark:gunzip -c $ali/ali.*.gz|" "${new}_nnet/final.mdl"
