# shellcheck shell=bash disable=SC2034,SC2154
# For run.sh --recordings, which sources this file. The recordings are imported before the stages begin,
# since what they hold decides some of the settings.

# A teacher's labels are worth their time if they add at least one minute to this many.
transcribed_for_each_untranscribed=4

spelling=(${letters:+--letters "$letters"} ${lexicon:+--lexicon "$lexicon"})
if [ "$stage" -le 0 ]; then
  trisynth import --nj "$nj" ${tiers[@]+"${tiers[@]}"} ${spelling[@]+"${spelling[@]}"} \
    ${target_text:+--target-text "$target_text"} -- "$recordings" "$raw"
fi
[ -d "$raw/train" ] || fail "$raw: has no imported recordings. Start from --stage 0."
if [ -f "$raw/sentences.txt" ]; then target_text=$raw/sentences.txt; else target_text=''; fi
dict=$data/dict
lexicon=$data/reference_dict/lexicon.txt

# The second dict dir only spells out dev and test, for phone error rates. The recogniser never sees their words.
make_dicts() {
  trisynth make-dict ${spelling[@]+"${spelling[@]}"} ${target_text:+--target-text "$target_text"} \
    ${arpa:+--arpa "$arpa"} "$raw/train" "$dict"
  trisynth make-dict ${spelling[@]+"${spelling[@]}"} "$raw" "$data/reference_dict" 2>/dev/null
}

# Once there are features, the later stages go on with their kind, whatever the network does.
if [[ " ${given[*]} " != *" encoder "* ]] && [ -n "$encoder" ]; then
  if [ "$stage" -gt 1 ]; then
    [ -f "$data/train/conf/encoder.conf" ] || encoder=''
  elif ! trisynth local/fetch_encoder "$encoder"; then
    echo "run.sh: going on without the encoder, on MFCCs. Expect about twice the errors." >&2
    encoder=''
  fi
fi
# On an encoder's features, spliced speech takes long and adds no clear gain.
if [ -n "$encoder" ]; then by_default arms=speed; else by_default arms=speed,synthetic,speed+synthetic; fi
# Those features are learnt soon. On MFCCs the quick pace would cost errors.
if [ -n "$encoder" ] && [[ " ${given[*]} " != *" updates "* ]]; then
  encoder_updates=$recordings_updates
  by_default quick=true
fi

seconds_of() { awk '{ sum += $2 } END { print int(sum) }' "$1/utt2dur"; }
if [ -d "$raw/untranscribed" ]; then
  if [ -n "$untranscribed" ]; then
    echo "run.sh: labelling --untranscribed, and not the untranscribed audio of --recordings." >&2
  elif [ $(($(seconds_of "$raw/untranscribed") * transcribed_for_each_untranscribed)) -ge "$(seconds_of "$raw/train")" ] ||
    [[ $arms = *selftrain* ]]; then
    untranscribed=$raw/untranscribed
  else
    echo "run.sh: $raw/untranscribed is too short to be worth labelling. --arms speed,selftrain does so anyway." >&2
  fi
fi
