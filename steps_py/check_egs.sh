#!/usr/bin/env bash
# Says how many chain examples Kaldi dropped, and fails if they are over 1%. Kaldi itself only notes them in its logs.
#
#   steps_py/check_egs.sh <data> <egs-dir>
#
# <egs-dir> is what steps/nnet3/chain/get_egs.sh or steps/chain2/get_raw_egs.sh made from <data>.
# train_in_phases.sh runs this before it trains.
set -euo pipefail
case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac

if [ $# != 2 ]; then
  echo "Usage: $0 <data> <egs-dir>" >&2
  exit 1
fi
data=$1 egs=$2
# get_raw_egs.sh holds nothing out, and has no step that shuffles.
held_out=$egs/valid_uttlist logs=("$egs"/log/{get_egs,shuffle}.*.log)
if [ -f "$egs/all.scp" ]; then held_out=/dev/null logs=("$egs"/log/get_egs.*.log); fi
for file in "$data/feats.scp" "$held_out" "${logs[@]}"; do
  if [ ! -e "$file" ]; then
    echo "$file: no such file. Expected a data dir, and the dir that steps/nnet3/chain/get_egs.sh made from it."
    exit 1
  fi
done

# The frames that get_egs.sh was given to train on.
frames=$(awk 'FILENAME == ARGV[1] { held_out[$1]; next } !($1 in held_out)' "$held_out" "$data/feats.scp" |
  feat-to-len --print-args=false scp:-)

cat "${logs[@]}" | awk -v frames="$frames" -v egs="$egs" '
  # cause COUNT WHAT REMEDY gives two sentences for the error, or none if COUNT is 0.
  function cause(count, what, remedy) { return count > 0 ? sprintf(" %s: %d. %s.", what, count, remedy) : "" }

  # From chain-get-supervision.
  /Generated chain supervision information for/ { too_fast += $NF }
  # From nnet3-chain-get-egs. Its total leaves out the utterances that failed, but for those that are too short.
  /No pdf-level posterior for key/ { unsupervised++ }
  /Supervision does not have expected length/ { other_length++ }
  /No iVectors for utterance|Length difference between feats/ { no_ivectors++ }
  /because it is too short/ { if (!too_short++ || $(NF - 1) < shortest) shortest = $(NF - 1); short_frames += $(NF - 1) }
  match($0, /with total length [0-9]+/) { split_frames += substr($0, RSTART + 18, RLENGTH - 18) }
  match($0, / into [0-9]+ chunks/) { chunks += substr($0, RSTART + 6, RLENGTH - 6) }
  # In chain2 it normalises too. It keeps an example that the denominator graph lacks, which can only mislead.
  /FST was empty after composing with normalization FST/ { misleading++ }
  # From nnet3-chain-normalize-egs.
  /Added normalization to/ { is_normalised = 1; kept += $(NF - 5); rejected += $NF }

  END {
    if (!is_normalised) { kept = chunks - misleading; rejected = misleading }
    if (!kept) {
      print egs "/log: shows no examples. Read get_egs.1.log there, and make the egs again."
      exit 1
    }
    # An utterance that failed counts as the examples that its length would have given, and a short one as one.
    failed = (frames - split_frames) * (kept + rejected) / (split_frames - short_frames)
    dropped = int(failed + 0.5) + too_short + rejected
    printf "Kaldi dropped %d of %d examples (%.2f%%).", dropped, kept + dropped, 100 * dropped / (kept + dropped)
    if (100 * dropped <= kept + dropped) { print ""; exit 0 }

    print " Expected at most 1%." \
      cause(rejected, "Examples with phone sequences that the denominator graph lacks",
        "Build the tree and the phone model from alignments of all this speech, as augment_chain.py writes them") \
      cause(too_short, "Utterances shorter than every chunk, down to " shortest " frames",
        "Add a width that short to --egs.chunk-width, or join them to their neighbours") \
      cause(unsupervised - too_fast, "Utterances with no usable lattice",
        "Make the lattices from this data dir, with a wider beam if need be, or leave those utterances out") \
      cause(too_fast, "Utterances whose phones do not fit into their frames after subsampling",
        "Check their transcripts, and that the lattices are from a GMM at the full frame rate") \
      cause(other_length, "Utterances whose lattices and features differ in length",
        "Make the lattices again, and check --chain.alignment-subsampling-factor") \
      cause(no_ivectors, "Utterances with no i-vectors of their length",
        "Extract i-vectors for this data dir, and pass them as --feat.online-ivector-dir") \
      " The warnings in " egs "/log name them."
    exit 1
  }'
