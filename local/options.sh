# shellcheck shell=bash disable=SC2034,SC2154
# The options of run.sh, which sources this file: their defaults, their help, and the checks that need no Python.

stage=0
stop_stage=9
work=$root
nj=2
cmd=''
engine=auto

# The speech: a corpus of egs/, the user's recordings, or their Kaldi dirs.
demo=auto
name=prompts
recordings=''
letters=''
tiers=()
corpus=''
train='' dev='' test='' dict=''
target_text=''
untranscribed=''
lexicon=''
arpa=''
train_minutes=''
narrow=false

# The models.
conf=$root/conf
feat_config=''
encoder=''
usual_encoder=openai/whisper-base
align_with=''
gmm=auto
leaves=300
gaussians=2000
updates=4000
encoder_updates=1500
recordings_updates=3000
quick=false

# The comparison.
models=gmm,hybrid,ctc
arms=speed,specaugment,synthetic,trajectory,pseudo
doses=2
select_minutes=3
seed=0
seeds=1
wer=false
paper=''

usage() {
  cat <<END
Usage: ./run.sh [options]                                          a demo, on prompts that ship with trisynth
       ./run.sh --recordings DIR --work DIR                        your recordings, with their transcripts
       ./run.sh --train D [--dev D] --test D --dict D --work DIR   your Kaldi data dirs

Stages: 0 prepare, 1 features, 2 baseline GMM, 3 label and fit, 4 synthesise,
        5 pseudo-utterances, 6 combine, 7 retrain the GMM, 8 train the neural models, 9 select, score and report.
A step whose inputs and settings have not changed is skipped. Without --dev, one is held out of --train.

Main options:
  --work DIR                  where data/ and exp/ go (default: beside the run.sh that you call)
  --target-text FILE          sentences to synthesise; they join the language model of every arm too
  --encoder NAME|none         train on a pretrained encoder's features (default with --recordings: $usual_encoder)
  --align-with NAME           use such an encoder only for first alignments and as a teacher, not in the models
  --untranscribed DIR         a folder of audio or a data dir, for a teacher to label; adds the arm selftrain
  --stage N, --stop-stage N   first and last stage to run
  --nj N                      parallel jobs (default: $nj)

Your recordings:
  --recordings DIR            audio with .txt, .lab, ELAN or TextGrid transcripts, or a lhotse manifest
  --tier NAME                 the tier that holds the transcription, if it is not guessed right; may be repeated
  --letters FILE              a table of letters and their sounds, for digraphs and tone marks
  --lexicon FILE              your pronunciations; with Kaldi dirs, those of dev and test words that --dict lacks
  --arpa FILE                 your own language model of words, in place of a trigram of the text

The speech:
  --demo true|false           false runs the full comparison on all the prompts (default: true, unless an option
                              chooses the speech, the models or the arms)
  --corpus DIR                the corpus, for the recipes in egs/
  --feat-config FILE          feature options (default: those of your features, or conf/mfcc.conf)
  --train-minutes N           use only this much of the training speech
  --untranscribed rest        for the recipes in egs/: their further speech, with its transcripts withheld
  --narrow true|false         fill those minutes with as few different triphones as can be (default: $narrow)

The models:
  --models LIST               of gmm, hybrid, ctc and chain, which needs Kaldi (default: $models)
  --engine NAME               auto, kaldi or embedded; auto is kaldi if KALDI_ROOT is set
  --cmd CMD                   Kaldi's run.pl, queue.pl or slurm.pl
  --gmm KIND                  deltas, lda-mllt or sat (default: lda-mllt with --encoder, sat with Kaldi, else deltas)
  --leaves N, --gaussians N   size of the triphone models (default: $leaves, $gaussians)
  --updates N                 updates of each neural model (default: $updates; with an encoder $encoder_updates,
                              or $recordings_updates with --recordings)
  --quick true|false          the embedded networks get 70% of those updates, at a faster pace (default: true for
                              an encoder with --recordings, unless --updates is given)
  --conf DIR                  option files of the steps (default: conf/)

The comparison:
  --arms LIST                 arms besides baseline (default: $arms)
  --doses LIST                further doses of synthetic speech, for the report's curve (default: $doses)
  --select-minutes N          time for the guard to try further arms (default: $select_minutes)
  --seed N                    seed of synthesis, sampling and the first models (default: $seed)
  --seeds N                   models to train on each arm (default: $seeds)
  --wer true|false            also measure word and character error rates (default: true with --recordings)
  --paper NAME                after stage 2, run trisynth replicate-NAME instead: triphones, pseudo, formant,
                              units, merging, or none
END
}

fail() {
  echo "run.sh: $1" >&2
  exit 1
}

given=()
while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) usage && exit 0 ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
  esac
  variable=${1#--}
  variable=${variable//-/_}
  case ${1:0:2}$variable in
    --stage | --stop_stage | --nj | --leaves | --gaussians | --updates | --seed | --seeds) valid='^-?(0|[1-9][0-9]*)$' ;;
    --select_minutes | --train_minutes) valid='^[0-9]+(\.[0-9]+)?$' ;;
    --doses) valid='^([0-9]+(\.[0-9]+)?(,|$))*$' ;;
    --engine) valid='^(auto|kaldi|embedded)$' ;;
    --gmm) valid='^(auto|deltas|lda-mllt|sat)$' ;;
    --wer | --narrow | --demo | --quick) valid='^(true|false)$' ;;
    # local/check_recipe.py checks these against their tables.
    --name | --paper | --models | --arms) valid=. ;;
    --encoder | --align_with | --untranscribed | --recordings | --tier | --letters | --arpa) valid=. ;;
    --cmd) valid='.*' ;;
    --work | --corpus | --train | --dev | --test | --dict | --target_text | --conf | --feat_config | --lexicon) valid=. ;;
    *) fail "unknown option $1. See ./run.sh --help." ;;
  esac
  [ $# -ge 2 ] || fail "$1 needs a value."
  [[ $2 =~ $valid ]] || fail "$1 cannot be '$2'. See ./run.sh --help."
  printf -v "$variable" %s "$2"
  given+=("$variable")
  if [ "$variable" = tier ]; then tiers+=("--tier=$2"); fi
  if [ "$variable" = updates ]; then encoder_updates=$2; fi
  shift 2
done

# by_default VARIABLE=VALUE...: set each that no option has set.
by_default() {
  local setting
  for setting; do
    [[ " ${given[*]:-} " = *" ${setting%%=*} "* ]] || printf -v "${setting%%=*}" %s "${setting#*=}"
  done
}
if [ "$demo" = auto ]; then
  demo=true
  for variable in ${given[@]+"${given[@]}"}; do
    [[ $variable =~ ^(work|nj|cmd|stage|stop_stage|seed|seeds)$ ]] || demo=false
  done
fi
splits=$root/egs/$name/splits
if "$demo"; then
  [ -z "$recordings$train" ] && [ "$name" = prompts ] || fail "the demo has its own speech. Leave --demo out."
  splits=$root/egs/demo/splits
  by_default target_text="$root/egs/demo/sentences.txt" engine=embedded models=gmm,ctc doses= select_minutes=0 \
    arms=speed,synthetic,trajectory,pseudo leaves=150 gaussians=800 updates=1000
fi

if [ -n "$recordings" ]; then
  [ -z "$train$dev$test$dict$corpus" ] || fail "expected --recordings, or Kaldi dirs, or --corpus, but only one of them."
  [ -e "$recordings" ] || fail "$recordings: no such file or directory, for --recordings."
  [ -z "$letters" ] || [ -f "$letters" ] || fail "$letters: no such file, for --letters."
  by_default models=ctc doses= select_minutes=0 wer=true
  encoder_updates=$updates
  if [[ $models != *chain* ]]; then by_default engine=embedded; fi
  if [ -z "$align_with$paper" ]; then by_default encoder="$usual_encoder"; fi
else
  [ -z "$letters${tiers[*]:-}" ] || fail "--letters and --tier are for --recordings."
fi
if [ "$encoder" = none ]; then encoder=''; fi

paper=${paper:-none}
if [ -n "$train$dev$test$dict" ]; then
  for variable in train ${dev:+dev} test dict; do
    [ -d "${!variable}" ] || fail "expected a dir as --$variable. --train, --test and --dict go together."
  done
fi
[ -z "$target_text" ] || [ -f "$target_text" ] || fail "$target_text: no such file, for --target-text."
[ -z "$lexicon" ] || [ -f "$lexicon" ] || fail "$lexicon: no such file, for --lexicon."
[ -z "$arpa" ] || [ -f "$arpa" ] || fail "$arpa: no such file, for --arpa."
[ "$narrow" = false ] || [ -n "$train_minutes" ] || fail "--narrow needs --train-minutes."
[ -z "$encoder" ] || [ -z "$align_with" ] || fail "expected --encoder or --align-with, not both."
[ -z "$encoder" ] || [ "$paper" = none ] || fail "the papers' experiments are for MFCCs. Use --align-with, or no encoder."
withhold=false
if [ "$untranscribed" = rest ] && [ -z "$train$recordings" ]; then
  withhold=true
  [[ $arms != *more* ]] || fail "the arm more needs the transcripts that --untranscribed rest withholds. Choose other --arms."
elif [ -n "$untranscribed" ]; then
  [ -d "$untranscribed" ] || fail "$untranscribed: no such directory, for --untranscribed."
fi
[ -z "$untranscribed" ] || [ "$paper" = none ] || fail "the papers' experiments take no --untranscribed."
[ -n "$untranscribed$recordings" ] || [[ $arms != *selftrain* ]] || fail "the arm selftrain needs --untranscribed."
if [ "$engine" = auto ]; then
  if [ -n "${KALDI_ROOT:-}" ]; then engine=kaldi; else engine=embedded; fi
fi
[ "$gmm" != sat ] || [ "$engine" = kaldi ] || fail "--gmm sat needs Kaldi. Set KALDI_ROOT, or choose lda-mllt."
[[ $models != *chain* ]] || [ "$engine" = kaldi ] || fail "the model chain needs Kaldi. Set KALDI_ROOT, or choose other --models."
