#!/usr/bin/env bash
# CMU ARCTIC, voice slt (cmu_us_slt_arctic from festvox.org): one woman, 11.5 minutes of training speech.
#   egs/arctic/run.sh --corpus cmu_us_slt_arctic
here=$(dirname "$0")
exec "$here/../../run.sh" --name arctic --work "$here" --seeds 3 --wer true --select-minutes 10 \
  --arms speed,specaugment,synthetic,more "$@"
