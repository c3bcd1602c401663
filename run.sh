#!/usr/bin/env bash
# The whole job: train a recogniser, add synthetic speech, train again, and compare.
set -euo pipefail
root=$(cd "$(dirname "$0")" && pwd)

stage=0 stop_stage=9 nj=2 cmd='' engine=auto work=$root
name=prompts corpus='' train='' dev='' test='' dict='' target_text=''
conf=$root/conf feat_config='' gmm=auto leaves=300 gaussians=2000 updates=3000 seed=0 wer=false

usage() {
  cat <<END
Usage: ./run.sh [options]                                          the prompts that ship with trisynth
       ./run.sh --train D --dev D --test D --dict D --work DIR     your own Kaldi data dirs

Stages: 0 prepare, 1 features, 2 baseline GMM, 3 fit, 4 synthesise, 5 pseudo-utterances,
        6 combine, 7 retrain the GMM, 8 train the neural model, 9 score.
A step whose inputs and settings have not changed is skipped.

  --stage N, --stop-stage N   first and last stage to run
  --work DIR                  where data/ and exp/ go (default: beside the run.sh that you call)
  --nj N                      parallel jobs (default: $nj)
  --cmd CMD                   Kaldi's run.pl, queue.pl or slurm.pl
  --engine NAME               auto, kaldi or embedded; auto is kaldi if KALDI_ROOT is set
  --target-text FILE          sentences whose triphones are wanted; they join the language model too
  --corpus DIR                the corpus, for the recipes in egs/
  --conf DIR                  option files of the steps (default: conf/)
  --feat-config FILE          feature options (default: those of your features, or conf/mfcc.conf)
  --gmm KIND                  deltas, lda-mllt or sat (default: sat with Kaldi, otherwise deltas)
  --leaves N, --gaussians N   size of the triphone models (default: $leaves, $gaussians)
  --updates N                 updates of each neural model (default: $updates)
  --seed N                    seed of synthesis, sampling and the neural models (default: $seed)
  --wer true|false            also measure word error rates (default: $wer)
END
}

fail() {
  echo "run.sh: $1" >&2
  exit 1
}

while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) usage && exit 0 ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
  esac
  variable=${1#--} && variable=${variable//-/_}
  case ${1:0:2}$variable in
    --stage | --stop_stage | --nj | --leaves | --gaussians | --updates | --seed) valid='^-?(0|[1-9][0-9]*)$' ;;
    --engine) valid='^(auto|kaldi|embedded)$' ;;
    --gmm) valid='^(auto|deltas|lda-mllt|sat)$' ;;
    --wer) valid='^(true|false)$' ;;
    --name) valid='^(prompts|arctic|librispeech|festvox_ru)$' ;;
    --cmd) valid='.*' ;;
    --work | --corpus | --train | --dev | --test | --dict | --target_text | --conf | --feat_config) valid=. ;;
    *) fail "unknown option $1. See ./run.sh --help." ;;
  esac
  [ $# -ge 2 ] || fail "$1 needs a value."
  [[ $2 =~ $valid ]] || fail "$1 cannot be '$2'. See ./run.sh --help."
  printf -v "$variable" %s "$2"
  shift 2
done

if [ -n "$train$dev$test$dict" ]; then
  for variable in train dev test dict; do
    [ -d "${!variable}" ] || fail "expected a dir as --$variable. --train, --dev, --test and --dict go together."
  done
else
  if [ "$name" = prompts ]; then corpus=${corpus:-$root/egs/prompts/corpus}; fi
  [ -d "$corpus" ] || fail "expected the corpus's dir as --corpus. egs/$name/run.sh says where to get it."
fi
[ -z "$target_text" ] || [ -f "$target_text" ] || fail "$target_text: no such file, for --target-text."
if [ "$engine" = auto ]; then engine=${KALDI_ROOT:+kaldi} && engine=${engine:-embedded}; fi
if [ "$gmm" = auto ] && [ "$engine" = kaldi ]; then gmm=sat; elif [ "$gmm" = auto ]; then gmm=deltas; fi
[ "$gmm" != sat ] || [ "$engine" = kaldi ] || fail "--gmm sat needs Kaldi. Set KALDI_ROOT, or choose lda-mllt."

"$root/local/setup.sh" torch
# shellcheck source=path.sh
. "$root/path.sh"

if [ "$work" -ef . ]; then data=data exp=exp; else data=${work%/}/data exp=${work%/}/exp; fi
raw=$data/raw lang=$data/lang
jobs=(--nj "$nj" --cmd "$cmd")
with_engine=("${jobs[@]}" --engine "$engine")
size=(--leaves "$leaves" --gaussians "$gaussians")
# The last baseline GMM, whose alignments everything after stage 2 starts from.
case $gmm in deltas) base=tri1 ;; lda-mllt) base=tri2 ;; sat) base=tri3 ;; esac
ali=$exp/${base}_ali
arms=(baseline synthetic pseudo)

begin() {
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ] && echo "== Stage $1: $2 (${SECONDS}s)" >&2
}
arm_data() { if [ "$1" = baseline ]; then echo "$data/train"; else echo "$data/train_$1"; fi; }
arm_ali() { if [ "$1" = baseline ]; then echo "$ali"; else echo "$exp/train_$1_ali"; fi; }

if begin 0 prepare; then
  if [ -n "$train" ]; then
    for part in train dev test; do
      trisynth copy-data ${feat_config:+--feat-config "$feat_config"} "${!part}" "$raw/$part"
    done
  else
    trisynth "local/$name" ${target_text:+--target-text "$target_text"} "$corpus" "$root/egs/$name/splits" "$raw"
  fi
  trisynth prepare-lang --position-dependent-phones false "${dict:-$raw/dict}" "$lang"
fi

if begin 1 features; then
  for part in train dev test; do
    if [ -f "$raw/train/feats.scp" ] && [ -f "$raw/dev/feats.scp" ] && [ -f "$raw/test/feats.scp" ]; then
      trisynth copy-data "$raw/$part" "$data/$part"
    else
      trisynth make-feats "${jobs[@]}" --feat-config "${feat_config:-$conf/mfcc.conf}" "$raw/$part" "$data/$part"
    fi
  done
fi

if begin 2 "baseline GMM"; then
  trisynth train-mono "${with_engine[@]}" "$data/train" "$lang" "$exp/mono"
  last=mono
  for step in tri1:deltas tri2:lda-mllt tri3:sat end; do
    trisynth align "${with_engine[@]}" "$data/train" "$lang" "$exp/$last" "$exp/${last}_ali"
    if [ "$last" = "$base" ]; then break; fi
    trisynth train-tri "${with_engine[@]}" "${size[@]}" --features "${step#*:}" \
      "$data/train" "$lang" "$exp/${last}_ali" "$exp/${step%:*}"
    last=${step%:*}
  done
fi

if begin 3 "fit trajectories"; then
  trisynth fit "${jobs[@]}" "$data/train" "$lang" "$ali" "$exp/traj"
fi

if begin 4 "synthesise triphones"; then
  trisynth coverage --ali-dir "$ali" ${target_text:+--target-text "$target_text"} "$data/train" "$lang"
  trisynth synthesise "${jobs[@]}" --config "$conf/synthesis.conf" --seed "$seed" \
    ${target_text:+--target-text "$target_text"} --out-ali "$exp/synthetic_ali" \
    "$data/train" "$lang" "$ali" "$exp/traj" "$data/synthetic"
fi

if begin 5 pseudo-utterances; then
  trisynth sample-pseudo "${jobs[@]}" --config "$conf/pseudo.conf" --seed "$seed" --out-ali "$exp/pseudo_ali" \
    "$data/train" "$lang" "$ali" "$data/pseudo"
fi

if begin 6 combine; then
  for arm in synthetic pseudo; do
    trisynth combine --ali "$ali" --ali "$exp/${arm}_ali" --out-ali "$(arm_ali "$arm")" \
      "$data/train" "$data/$arm" "$(arm_data "$arm")"
  done
fi

# The baseline is retrained too, so that every arm has had the same number of passes.
if begin 7 "retrain the GMM"; then
  for arm in "${arms[@]}"; do
    trisynth train-tri "${with_engine[@]}" "${size[@]}" --features "$gmm" \
      "$(arm_data "$arm")" "$lang" "$(arm_ali "$arm")" "$exp/gmm_$arm"
  done
fi

if begin 8 "train the neural model"; then
  # Each network uses one core, so with more than one job the arms train side by side.
  running=()
  trap 'kill "${running[@]}" 2>/dev/null' EXIT
  for arm in "${arms[@]}"; do
    TQDM_POSITION=${#running[@]} trisynth train-nnet "${with_engine[@]}" --config "$conf/nnet.conf" \
      --updates "$updates" --seed "$seed" "$(arm_data "$arm")" "$lang" "$(arm_ali "$arm")" "$exp/nnet_$arm" &
    running+=($!)
    if [ "$nj" -eq 1 ]; then wait $! && running=() || exit; fi
  done
  for process in ${running[@]+"${running[@]}"}; do wait "$process"; done
  trap - EXIT
fi

if begin 9 score; then
  units=(phone) scores=() lexicon=''
  if "$wer"; then units+=(word); fi
  if [ -z "$train" ]; then lexicon=$raw/reference_lexicon.txt; fi
  for unit in "${units[@]}"; do
    trisynth make-lm --unit "$unit" ${target_text:+--target-text "$target_text"} "$data/train" "$lang" "$data/lm_$unit"
    for model in mono tri1 gmm_{baseline,synthetic,pseudo} nnet_{baseline,synthetic,pseudo}; do
      case $model in *_*) arm=${model#*_} ;; *) arm=baseline ;; esac
      scores+=("$exp/score/${model}_$unit")
      trisynth score "${with_engine[@]}" --model "${model%_*}" --arm "$arm" ${lexicon:+--lexicon "$lexicon"} \
        "$data/dev" "$data/test" "$data/lm_$unit" "$exp/$model" "$exp/score/${model}_$unit"
    done
  done
  echo
  trisynth results --csv "$exp/results.csv" "${scores[@]}"
  echo
  echo "Error rates are in percent. The arms add synthetic triphones or pseudo-utterances to the real speech."
  echo "The table is in $exp/results.csv, and the new data dirs are in $data. Finished after ${SECONDS}s."
fi
