#!/usr/bin/env bash
# Retrains one of your GMM systems on real + synthetic speech. Run it from the recipe dir:
#
#   local/run_trisynth.sh [<ali-dir> [<data> [<lang>]]]
#   local/run_trisynth.sh exp/tri2_ali data/train data/lang
#
# The last three lines are the ones to copy into your own run.sh. Synthetic speech can make a
# recogniser worse, so decode your dev set with both models before you keep the new one.

for file in ./path.sh ./cmd.sh; do
  # shellcheck disable=SC1090  # These two belong to your recipe.
  if [ -f "$file" ]; then . "$file"; fi
done
set -euo pipefail

ali=${1:-exp/tri1_ali} data=${2:-data/train} lang=${3:-data/lang}
ali=${ali%/} data=${data%/}
new=${ali%_ali}_aug

if [ ! -f "$ali/final.mdl" ] || [ ! -d steps ] || ! command -v gmm-info >/dev/null; then
  echo "$0: expected $ali/final.mdl, steps/, and Kaldi's programs on PATH. Run this from your recipe dir." >&2
  exit 1
fi

# The new model is of the same kind and size as the one that made the alignments.
stored() { if [ -f "$ali/$1" ]; then xargs <"$ali/$1"; fi; }
count() { gmm-info --print-args=false "$ali/final.mdl" | awk -v what="$1" '$3 == what { print $4 }'; }
if [ -f "$ali/trans.1" ]; then
  train=(steps/train_sat.sh)
elif [ -f "$ali/final.mat" ]; then
  train=(steps/train_lda_mllt.sh --cmvn-opts "$(stored cmvn_opts)" --splice-opts "$(stored splice_opts)")
else
  train=(steps/train_deltas.sh --cmvn-opts "$(stored cmvn_opts)" --delta-opts "$(stored delta_opts)")
fi
# Kaldi merges about a sixth of the leaves that it is asked for.
train+=(--cmd "${train_cmd:-run.pl}" "$(($(count pdfs) * 6 / 5))" "$(count gaussians)")

steps_py/coverage.py --ali-dir "$ali" "$data" "$lang"
steps_py/augment.py --out-ali "${new}_input_ali" "$data" "$lang" "$ali" "${data}_$(basename "$new")"
"${train[@]}" "${data}_$(basename "$new")" "$lang" "${new}_input_ali" "$new"
