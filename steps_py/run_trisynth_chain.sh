#!/usr/bin/env bash
# Adds synthetic speech to all that a chain recipe trains on. Call it from run_tdnn.sh, once the lattices are made:
#
#   local/chain/run_trisynth.sh [options] <lores-data> <hires-data> <lat-dir> [<ivector-dir> <extractor>]
#
# For each dir but the extractor it writes one whose name ends in _aug. That of <lat-dir> has alignments too.
# Options go to augment_chain.py, as in --target-text sentences.txt. --nj and --cmd serve the i-vectors too.
# Then build the tree from the new dirs, and train with steps_py/train_in_phases.sh in place of Kaldi's script.

case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac

for file in ./path.sh ./cmd.sh; do
  # shellcheck disable=SC1090  # These two belong to your recipe.
  if [ -f "$file" ]; then . "$file"; fi
done
set -euo pipefail

# The lang dir that the lattices were made with, and not the one with the chain topology.
lang=data/lang
nj=4

fail() {
  echo "$0: $1" >&2
  exit 1
}

cmd=${train_cmd:-run.pl} options=(--nj="$nj")
while [[ ${1:-} = -* ]]; do
  case $1 in --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;; esac
  [[ $1 = --* && $# -ge 2 ]] || fail "expected an option and its value, but found '$1'. See --help."
  case $1 in
    --nj) nj=$2 ;;
    --cmd) cmd=$2 ;;
  esac
  options+=("$1=$2")
  shift 2
done
if [[ $# != [35] || " $*" = *" -"* ]]; then
  fail "expected options, and then <lores-data> <hires-data> <lat-dir> [<ivector-dir> <extractor>]. See --help."
fi
for path; do
  if [[ $# = 5 && $path = *[][[:space:]\"\'\`\\\$\&\|\;\<\>\(\)\{\}*?]* ]]; then
    fail "$path: Kaldi's scripts would pass this path to a shell without quotes. Link to it by a plainer name."
  fi
done
lores=${1%/} hires=${2%/} lats=${3%/}

# 1. Synthesise.
steps_py/augment_chain.py "${options[@]}" "$lores" "$hires" "$lang" "$lats" "${lores}_aug" "${hires}_aug" "${lats}_aug"
if [ $# = 3 ]; then exit 0; fi

# 2. Extract i-vectors for all the speech. The extractor stays the one that real speech trained.
ivectors=${4%/}_aug extractor=$5
if [ "$ivectors/.done" -nt "${hires}_aug/feats.scp" ] && [ "$ivectors/.done" -nt "$extractor/final.ie" ]; then exit 0; fi
utils/data/modify_speaker_info.sh --utts-per-spk-max 2 "${hires}_aug" "$ivectors/data"
speakers=$(wc -l <"$ivectors/data/spk2utt")
steps/online/nnet2/extract_ivectors_online.sh --cmd "$cmd" --nj "$((speakers < nj ? speakers : nj))" \
  "$ivectors/data" "$extractor" "$ivectors"
touch "$ivectors/.done"
