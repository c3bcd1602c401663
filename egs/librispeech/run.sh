#!/usr/bin/env bash
# Part of LibriSpeech's test-clean (openslr.org/12): 13 readers, 20.4 minutes of training speech.
#   egs/librispeech/run.sh --corpus LibriSpeech
here=$(dirname "$0")
exec "$here/../../run.sh" --name librispeech --work "$here" --leaves 400 --gaussians 3000 --seeds 3 --wer true \
  --select-minutes 10 --arms speed,speed+specaugment,speed+synthetic "$@"
