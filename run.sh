#!/usr/bin/env bash
# The whole job: train a recogniser, add synthetic speech, train again, and compare.
set -euo pipefail
root=$(cd "$(dirname "$0")" && pwd)

# shellcheck source=local/options.sh
. "$root/local/options.sh"

extras=torch,kaldiio,recordings
if [ -n "$encoder$align_with" ]; then extras+=,encoder; fi
"$root/local/setup.sh" "$extras"
# shellcheck source=path.sh
. "$root/path.sh"
facts=$(trisynth local/check_recipe --name "$name" --paper "$paper" --models "$models" --arms "$arms" \
  ${recordings:+--recordings "$recordings"})
IFS=: read -r extra included more_words <<<"$facts"
if [ -n "$extra" ]; then "$root/local/setup.sh" "$extras,$extra"; fi

# Steps list the outputs that they skip in this file, and each stage sums them up in one line.
TRISYNTH_TALLY=$(mktemp)
export TRISYNTH_TALLY
trap 'end_stage; rm -f "$TRISYNTH_TALLY"' EXIT
end_stage() {
  local count
  count=$(sort -u "$TRISYNTH_TALLY" | wc -l)
  if [ "$count" -gt 0 ]; then echo "run.sh: kept $((count)) dir(s) that were up to date" >&2; fi
  : >"$TRISYNTH_TALLY"
}
# begin N TITLE: is stage N to run? If so, announce it.
begin() {
  end_stage
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ] && echo "== Stage $1: $2 (${SECONDS}s)" >&2
}

if [ "$work" -ef . ]; then work=. data=data exp=exp; else data=${work%/}/data exp=${work%/}/exp; fi
raw=$data/raw lang=$data/lang
if [ -n "$recordings" ]; then
  # shellcheck source=local/recordings.sh
  . "$root/local/recordings.sh"
elif [ -z "$train" ]; then
  corpus=${corpus:-${included:+$root/$included}}
  [ -d "$corpus" ] || fail "expected the corpus's dir as --corpus. egs/$name/run.sh says where to get it."
  lexicon=${lexicon:-$raw/reference_lexicon.txt}
fi
if [ -n "$train$recordings" ]; then more_words=''; fi

if [ -n "$untranscribed" ] && [[ $arms != *selftrain* ]]; then
  if [[ $arms = *synthetic* ]]; then arms+=,selftrain,selftrain+synthetic; else arms+=,selftrain; fi
fi
if [ -n "$encoder" ]; then updates=$encoder_updates; fi
if [ "$gmm" = auto ]; then
  if [ -n "$encoder" ]; then gmm=lda-mllt; elif [ "$engine" = kaldi ]; then gmm=sat; else gmm=deltas; fi
fi
jobs=(--nj "$nj" --cmd "$cmd")
with_engine=("${jobs[@]}" --engine "$engine")
flat_start=("${with_engine[@]}")
# Kaldi's own flat start can collapse on an encoder's features too, and cannot be restarted.
if [ -n "$encoder$align_with" ]; then flat_start=("${jobs[@]}" --engine embedded); fi
size=(--leaves "$leaves" --gaussians "$gaussians")
# The last baseline GMM, whose alignments everything after stage 2 starts from.
case $gmm in deltas) base=tri1 ;; lda-mllt) base=tri2 ;; sat) base=tri3 ;; esac
ali=$exp/${base}_ali
study=(
  "${with_engine[@]}" "${size[@]}" --features "$gmm" --models "$models" --conf "$conf" --updates "$updates"
  --quick "$quick" --seed "$seed" --seeds "$seeds"
  ${target_text:+--target-text "$target_text"} ${lexicon:+--lexicon "$lexicon"}
  ${arpa:+--arpa "$arpa"} ${more_words:+--more-words "$root/$more_words"} ${recordings:+--word-ends true}
)
# With --align-with, the teachers are trained on other features than the models, and so get a work dir of their own.
teacher_work=${align_with:+$exp/teacher}
labelled=${teacher_work:-$work}/data/labelled
# Features that the recipe did not compute may be the user's choice for every model, and are left as they are.
own_features() { [ -f "$raw/train/feats.scp" ] && [ -f "$raw/dev/feats.scp" ] && [ -f "$raw/test/feats.scp" ]; }
hires() { if own_features; then echo --hires=false; else echo --hires=true; fi; }

# encode NAME IN OUT: an encoder's features, in the frames of any features that IN has.
encode() {
  local frames=(--feat-config "${feat_config:-$conf/mfcc.conf}") options=()
  if [ -f "$2/feats.scp" ]; then frames=(--like "$2"); fi
  if [ -f "$conf/encoder/features.conf" ]; then options=(--config "$conf/encoder/features.conf"); fi
  trisynth make-feats "${jobs[@]}" ${options[@]+"${options[@]}"} "${frames[@]}" --encoder "$1" "$2" "$3"
}
# with_study COMMAND ARGUMENT...: run compare, select or their like. Stage 3 may have labelled nothing, or not have run yet.
with_study() {
  local labels=()
  if [ -n "$untranscribed" ] && [ -d "$labelled" ]; then labels=(--labelled "$labelled"); fi
  trisynth "$1" "${study[@]}" "$(hires)" ${labels[@]+"${labels[@]}"} "${@:2}"
}
self_train() {
  local source=$untranscribed options=(--exclude "$data/test") dirs=("$data/train" "$data/dev" "$lang" "$ali")
  if "$withhold"; then
    if [ -n "$train_minutes" ]; then source=$data/pool; else source=$raw/more; fi
    [ -d "$source" ] || fail "the corpus $name has no further speech. Set --train-minutes, and the rest will serve."
  fi
  if [ -f "$conf/selftrain.conf" ]; then options+=(--config "$conf/selftrain.conf"); fi
  if [ -n "$align_with" ]; then
    trisynth make-feats "${jobs[@]}" --like "$data/train_encoder" "$data/dev" "$data/dev_encoder"
    dirs=("$data/train_encoder" "$data/dev_encoder" "$lang" "$exp/encoder_ali")
    options+=(--features lda-mllt --updates "$encoder_updates")
  fi
  trisynth self-train "${study[@]}" "$(hires)" "${options[@]}" "${dirs[@]}" "$source" "${teacher_work:-$work}"
}
compare() {
  local more=()
  if [ -d "$raw/more" ] && [ -z "$train_minutes" ]; then more=(--more "$raw/more"); fi
  with_study compare --arms "$arms" --doses "$doses" ${more[@]+"${more[@]}"} "$@" \
    "$data/train" "$data/dev" "$data/test" "$lang" "$ali" "$work"
}

if begin 0 prepare; then
  copy=(trisynth copy-data ${feat_config:+--feat-config "$feat_config"})
  if [ -n "$recordings" ]; then
    make_dicts
  elif [ -z "$train" ]; then
    options=(${target_text:+--target-text "$target_text"})
    if "$withhold"; then options+=(--withhold true); fi
    trisynth "local/$name" ${options[@]+"${options[@]}"} "$corpus" "$splits" "$raw"
  elif [ -n "$dev" ]; then
    for part in train dev test; do "${copy[@]}" "${!part}" "$raw/$part"; done
  else
    "${copy[@]}" "$train" "$raw/all"
    "${copy[@]}" "$test" "$raw/test"
    trisynth hold-out "$raw/all" "$raw/train" "$raw/dev"
  fi
  trisynth prepare-lang --position-dependent-phones false "${dict:-$raw/dict}" "$lang"
  if [ -n "$train_minutes" ]; then
    pool=("$raw/train") choice=(--minutes "$train_minutes")
    if [ -d "$raw/more" ]; then pool+=("$raw/more"); fi
    if "$narrow"; then choice+=(--narrow "$lang"); fi
    trisynth combine "${pool[@]}" "$data/pool"
    trisynth subset "${choice[@]}" "$data/pool" "$data/part"
  fi
fi

if begin 1 features; then
  for part in train dev test; do
    source=$raw/$part
    if [ "$part" = train ] && [ -n "$train_minutes" ]; then source=$data/part; fi
    if [ -n "$encoder" ] && [ "$part" = train ]; then
      encode "$encoder" "$source" "$data/train"
    elif [ -n "$encoder" ]; then
      trisynth make-feats "${jobs[@]}" --like "$data/train" "$source" "$data/$part"
    elif own_features; then
      trisynth copy-data "$source" "$data/$part"
    else
      trisynth make-feats "${jobs[@]}" --feat-config "${feat_config:-$conf/mfcc.conf}" "$source" "$data/$part"
    fi
  done
  if [ "$paper" = none ]; then compare --only features; fi
fi

if begin 2 "baseline GMM"; then
  if [ -n "$align_with" ]; then
    encode "$align_with" "$data/train" "$data/train_encoder"
    trisynth train-mono "${flat_start[@]}" "$data/train_encoder" "$lang" "$exp/encoder_mono"
    trisynth train-tri "${with_engine[@]}" "${size[@]}" --features lda-mllt \
      "$data/train_encoder" "$lang" "$exp/encoder_mono" "$exp/encoder"
    last=encoder aligned=$data/train_encoder
  else
    trisynth train-mono "${flat_start[@]}" "$data/train" "$lang" "$exp/mono"
    last=mono aligned=$data/train
  fi
  for step in tri1:deltas tri2:lda-mllt tri3:sat end; do
    trisynth align "${with_engine[@]}" "$aligned" "$lang" "$exp/$last" "$exp/${last}_ali"
    if [ "$last" = "$base" ]; then break; fi
    trisynth train-tri "${with_engine[@]}" "${size[@]}" --features "${step#*:}" \
      "$data/train" "$lang" "$exp/${last}_ali" "$exp/${step%:*}"
    last=${step%:*} aligned=$data/train
  done
fi

if [ "$paper" != none ]; then
  begin 3 "the paper's experiments" || exit 0
  options=("${with_engine[@]}" "${size[@]}" ${target_text:+--target-text "$target_text"} ${lexicon:+--lexicon "$lexicon"})
  if [ "$paper" = merging ] && [ -d "$raw/dict_glottal" ]; then options+=(--glottal-dict "$raw/dict_glottal"); fi
  if [ "$paper" = merging ] && [ -d "$raw/other" ]; then
    trisynth make-feats "${jobs[@]}" --like "$data/train" "$raw/other" "$data/other"
    options+=(--other-test "$data/other")
  fi
  trisynth "replicate-$paper" "${options[@]}" "$data/train" "$data/dev" "$data/test" "$lang" "$ali" "$work"
  trisynth report "$work"
  exit 0
fi

if begin 3 "${untranscribed:+label the recordings, and }fit trajectories and formants"; then
  if [ -n "$untranscribed" ]; then
    self_train
    compare --only features
  fi
  compare --only fit
  # These two need a spectrum, and are of no use to somebody who only wants a recogniser.
  if [ -z "$encoder$recordings" ]; then
    # A corpus may have other features, or be too small to hold triphones out. The later stages do without them.
    trisynth track-formants "${jobs[@]}" "$data/train" "$exp/formants" &&
      trisynth diagnose "${jobs[@]}" --leaves "$leaves" --seed "$seed" --formant-dir "$exp/formants" \
        "$data/train" "$lang" "$ali" "$exp/diagnostic" || echo "run.sh: going on without the diagnostic." >&2
  fi
fi

if begin 4 synthesise; then
  if [ -z "$recordings" ] || [[ $arms = *synthetic* ]]; then
    trisynth coverage --ali-dir "$ali" ${target_text:+--target-text "$target_text"} "$data/train" "$lang"
  fi
  compare --only synthesise
fi

if begin 5 pseudo-utterances; then
  compare --only pseudo
fi

if begin 6 combine; then
  compare --only combine
fi

# The baseline is retrained too, so that every arm has had the same number of passes.
if begin 7 "retrain the GMM"; then
  compare --only gmm
fi

if begin 8 "train the neural models"; then
  compare --only nnet
fi

if begin 9 "select and score"; then
  verdicts=$(with_study select --minutes "$select_minutes" --dev "$data/dev" --recogniser true \
    "$data/train" "$lang" "$ali" "$work")
  also=()
  first_models=(mono tri1)
  if [ -n "$align_with" ]; then first_models=(tri1); fi
  if [ -n "$recordings" ] || "$demo"; then first_models=(); fi
  for model in ${first_models[@]+"${first_models[@]}"}; do
    trisynth score "${with_engine[@]}" --model "$model" ${lexicon:+--lexicon "$lexicon"} \
      "$data/dev" "$data/test" "$data/lm_phone" "$exp/$model" "$exp/score/${model}_phone"
    also+=(--also "$exp/score/${model}_phone")
  done
  table=$(compare --wer "$wer" --selection "$exp/selection.json" ${also[@]+"${also[@]}"})
  trisynth report "$work"
  if "$demo"; then ending=$(with_study local/demo "$data/train" "$data/dev" "$data/test" "$lang" "$ali" "$work"); fi
  end_stage
  printf '\n%s\n' "$table" "$verdicts"
  echo
  echo "Error rates are in percent. The arm selected was chosen on dev alone."
  echo "To see and hear the results, open $exp/report.html."
  echo "The table is in $exp/results.csv, and the new data dirs are in $data. Finished after ${SECONDS}s."
  if [ -d "$exp/recogniser" ]; then echo "To transcribe a recording: . $root/path.sh; trisynth transcribe $work AUDIO"; fi
  if "$demo"; then printf '\n%s\n' "$ending"; fi
fi
