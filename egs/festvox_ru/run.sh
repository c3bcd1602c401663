#!/usr/bin/env bash
# The Russian voice of Debian's festvox-ru: one man, whose 41.8 minutes of training speech are cut to ten.
#   egs/festvox_ru/run.sh --corpus /usr/share/festival/voices/russian/msu_ru_nsh_clunits
here=$(dirname "$0")
exec "$here/../../run.sh" --name festvox_ru --work "$here" --train-minutes 10 --arms speed,specaugment,synthetic "$@"
