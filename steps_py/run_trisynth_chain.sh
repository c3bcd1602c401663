#!/usr/bin/env bash
# Adds synthetic speech to all that a chain recipe trains on. Call it from run_tdnn.sh, once the lattices are made:
#
#   local/chain/run_trisynth.sh [options] <lores-data> <hires-data> <lat-dir> [<ivector-dir> <extractor>]
#
# For each dir but the extractor it writes one whose name ends in _aug. That of <lat-dir> has alignments too.
# Options go to augment_chain.py, as in --target-text=sentences.txt. Each must be one word.
# Then build the tree from the new dirs, and train with steps_py/train_in_phases.sh in place of train.py.

for file in ./path.sh ./cmd.sh; do
  # shellcheck disable=SC1090  # These two belong to your recipe.
  if [ -f "$file" ]; then . "$file"; fi
done
set -euo pipefail

# The lang dir that the lattices were made with, and not the one with the chain topology.
lang=data/lang
nj=4

options=(--nj="$nj")
while [[ ${1:-} = --*=* ]]; do
  options+=("$1")
  shift
done
if [ $# != 3 ] && [ $# != 5 ]; then
  echo "Usage: $0 [--option=value...] <lores-data> <hires-data> <lat-dir> [<ivector-dir> <extractor>]" >&2
  exit 1
fi
lores=${1%/} hires=${2%/} lats=${3%/}

# 1. Synthesise.
steps_py/augment_chain.py "${options[@]}" "$lores" "$hires" "$lang" "$lats" "${lores}_aug" "${hires}_aug" "${lats}_aug"
if [ $# = 3 ]; then exit 0; fi

# 2. Extract i-vectors for all the speech. The extractor stays the one that real speech trained.
ivectors=${4%/}_aug extractor=$5
if [ "$ivectors/.done" -nt "${hires}_aug/feats.scp" ] && [ "$ivectors/.done" -nt "$extractor/final.ie" ]; then exit 0; fi
utils/data/modify_speaker_info.sh --utts-per-spk-max 2 "${hires}_aug" "$ivectors/data"
speakers=$(wc -l <"$ivectors/data/spk2utt")
steps/online/nnet2/extract_ivectors_online.sh --cmd "${train_cmd:-run.pl}" --nj "$((speakers < nj ? speakers : nj))" \
  "$ivectors/data" "$extractor" "$ivectors"
touch "$ivectors/.done"
