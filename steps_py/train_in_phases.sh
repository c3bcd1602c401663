#!/usr/bin/env bash
# Stands in for steps/nnet3/chain/train.py, and takes its options. Use it on the dirs from augment_chain.py:
#
#   steps_py/train_in_phases.sh [--synthetic-share 0.8] [--last-phase 0.3] [--last-share 0.25] <options of train.py>
#
# Kaldi's train.py does all the work. This script chooses what it sees:
#   - Training lasts as long as --trainer.num-epochs would on the real speech alone.
#   - It starts on mostly synthetic speech, and its last phase has mostly real speech.
#   - Only real speech is held out for validation.
#   - The denominator graph allows every synthetic context, and takes at least half of its counts from real speech.
# It stops before training if Kaldi has dropped over 1% of the examples of either phase.
set -euo pipefail
case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac
# shellcheck disable=SC1091  # This belongs to the recipe.
if [ -f ./path.sh ]; then set +u && . ./path.sh && set -u; fi

synthetic_share=0.8
last_phase=0.3
last_share=0.25

fail() {
  echo "$0: $1" >&2
  exit 1
}

# These are train.py's options that this script reads too, with train.py's defaults.
feat_dir='' lat_dir='' tree_dir='' dir='' egs_opts='' egs_dir=''
num_epochs=8 stage=-10 frame_subsampling_factor=3 remove_egs=true
train=(steps/nnet3/chain/train.py)
while [ $# -gt 0 ]; do
  case $1 in --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;; esac
  [[ $1 = --* && $# -ge 2 ]] || fail "expected an option and its value, but found '$1'."
  case $1 in
    --synthetic-share | --last-phase | --last-share)
      [[ $2 =~ ^(0?\.[0-9]+|0|1|1\.0*)$ ]] || fail "$1 is '$2'. Expected a share from 0 to 1."
      variable=${1#--}
      ;;
    --feat-dir | --lat-dir | --tree-dir | --dir | --stage | --egs.opts | --egs.dir) variable=${1#--} ;;
    --trainer.num-epochs | --chain.frame-subsampling-factor | --cleanup.remove-egs) variable=${1#*.} ;;
    *) variable='' ;;
  esac
  if [ -n "$variable" ]; then printf -v "${variable//[.-]/_}" %s "$2"; fi
  case $1 in --synthetic-share | --last-phase | --last-share) ;; *) train+=("$1=$2") ;; esac
  shift 2
done
[ -n "$dir" ] || fail "expected --dir, --feat-dir, --lat-dir and --tree-dir, as train.py does."
for path in "$dir" "$feat_dir" "$lat_dir" "$tree_dir"; do
  if [[ $path = *[][[:space:]\"\'\`\\\$\&\|\;\<\>\(\)\{\}*?]* ]]; then
    fail "$path: train.py would pass this path to a shell without quotes. Link to it by a plainer name."
  fi
done
for file in "$feat_dir/feats.scp" "$lat_dir/lat.1.gz" "$tree_dir/ali.1.gz"; do
  [ -f "$file" ] || fail "$file: no such file. Check --feat-dir, --lat-dir and --tree-dir."
done
[ -z "$egs_dir" ] || fail "--egs.dir is $egs_dir, but the phases need egs of their own. Leave it empty."

work=$dir/phases

# mix NAME SHARE writes $work/NAME and $work/NAME_lats: the real speech, and synthetic speech up to that share.
mix() {
  "$(dirname "$0")/subset.py" --synthetic-share "$2" --ali "$lat_dir" --lats "$lat_dir" --out-ali "$work/$1_lats" \
    "$feat_dir" "$work/$1"
}

print_alignments() {
  gunzip -c "$tree_dir"/ali.*.gz | copy-int-vector --print-args=false ark:- ark,t:- 2>/dev/null
}

# Kaldi has no smoothing in the denominator's phone model, so a context that it never counted could not be learnt.
# This writes $work/tree, a copy of the tree dir in which the real alignments are repeated until they are the most.
weigh_denominator() {
  rm -rf "$work/tree" && mkdir "$work/tree"
  cp "$tree_dir"/{final.mdl,tree,phones.txt} "$work/tree"
  # As one job, since a phase may have fewer speakers than the tree dir has jobs.
  cat "$tree_dir"/ali.*.gz >"$work/tree/ali.1.gz"
  echo 1 >"$work/tree/num_jobs"
  print_alignments | utils/filter_scp.pl "$work/real/utt2spk" >"$work/real_alignments"
  local all real repeats
  all=$(print_alignments | wc -w)
  real=$(wc -w <"$work/real_alignments")
  [ "$real" -gt 0 ] || fail "$tree_dir: has no alignments of $feat_dir. Build the tree from that speech."
  for ((repeats = 1; repeats * real < all - real; repeats++)); do
    gzip -1 <"$work/real_alignments" >>"$work/tree/ali.1.gz"
  done
  rm "$work/real_alignments"
}

# make_egs NAME STAGE writes $work/NAME_egs. From STAGE on, train.py does all that comes before the first iteration.
make_egs() {
  local data=$work/$1_copy
  rm -rf "$data" "$work/$1_egs" && mkdir "$data"
  find "$work/$1" -maxdepth 1 -type f -exec cp {} "$data" \;
  # Online CMVN starts from the sum of this table, which must be the same in each phase.
  cp "$feat_dir/cmvn.scp" "$data"
  # get_egs.sh holds out only what utt2uniq lists. Its usual 300 utterances could be all of the real speech.
  if [ -f "$work/real/utt2uniq" ]; then cp "$work/real/utt2uniq" "$data"; else
    awk '{ print $1, $1 }' "$work/real/utt2spk" >"$data/utt2uniq"
  fi
  local held_out=$(($(wc -l <"$data/utt2uniq") / 50 + 1))
  "${train[@]}" --stage="$2" --exit-stage=0 --tree-dir="$work/tree" --feat-dir="$data" --lat-dir="$work/$1_lats" \
    --trainer.num-epochs=1000 --egs.opts="--num-utts-subset $((held_out < 300 ? held_out : 300)) $egs_opts"
  mv "$dir/egs" "$work/$1_egs"
  local drops
  drops=$("$(dirname "$0")/check_egs.sh" "$data" "$work/$1_egs") || fail "$1 phase: $drops"
  echo "$1 phase: $drops" | tee -a "$work/dropped.txt"
}

archives=0 frames_so_far=0
# add_archives NAME FRAMES links archives of $work/NAME_egs into $work/egs, until that holds about FRAMES frames.
add_archives() {
  local egs=$work/$1_egs count frames_each index source
  count=$(cat "$egs/info/num_archives")
  frames_each=$(($(cat "$egs/info/num_frames") / count))
  for ((index = 0; index == 0 || frames_so_far + frames_each / 2 < $2; index++)); do
    # train.py shifts the frames by an archive's place, so an archive should not always come back at the same shift.
    source=$(((count % frame_subsampling_factor ? index : index + index / count) % count + 1))
    ln -s "../$1_egs/cegs.$source.ark" "$work/egs/cegs.$((++archives)).ark"
    frames_so_far=$((frames_so_far + frames_each))
  done
}

# Writes $work/egs, whose archives stand in the order in which they are to be trained on, once each.
order_egs() {
  local real_frames total main
  real_frames=$(feat-to-len --print-args=false "scp:$work/real/feats.scp")
  # To train.py, an epoch is one pass over the data at each frame shift.
  total=$(awk "BEGIN { printf \"%.0f\", $num_epochs * $frame_subsampling_factor * $real_frames }")
  main=$(awk "BEGIN { printf \"%.0f\", $total * (1 - $last_phase) }")
  mkdir "$work/egs"
  add_archives main "$main"
  add_archives "$last" "$total"
  # The diagnostics, and the examples with which the last models are combined, are those of the last phase.
  find "$work/${last}_egs" -mindepth 1 -maxdepth 1 ! -name 'cegs.*' -exec cp -r {} "$work/egs" \;
  echo "$archives" >"$work/egs/info/num_archives"
  echo "$frames_so_far" >"$work/egs/info/num_frames"
}

if [ "$stage" -lt 0 ]; then
  # So that --stage cannot resume a run that stopped here with the egs of an earlier one.
  rm -rf "$work/egs" "$work/dropped.txt"
  mix real 0
  mix main "$synthetic_share"
  weigh_denominator
  make_egs main -10
  last=main
  if ! cmp -s "$work"/{real,main}/utt2spk && awk "BEGIN { exit !($last_phase > 0) }"; then
    last=last
    mix last "$(awk "BEGIN { print ($last_share < $synthetic_share ? $last_share : $synthetic_share) }")"
    make_egs last -3
  fi
  order_egs
fi
[ -f "$work/egs/cegs.1.ark" ] || fail "$work/egs: has no archives to go on with. Run again with --stage=-10."

# train.py rounds down, so this is a little more than one pass.
one_pass=$(awk "BEGIN { print 1.00001 / $frame_subsampling_factor }")
"${train[@]}" --stage="$((stage < 0 ? 0 : stage))" --egs.dir="$work/egs" --trainer.num-epochs="$one_pass"
if [ "$remove_egs" = true ]; then rm "$work"/*egs/cegs.*.ark; fi
