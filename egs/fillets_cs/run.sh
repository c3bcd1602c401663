#!/usr/bin/env bash
# The Czech dialogue of the game Fish Fillets NG, from Debian's fillets-ng-data and fillets-ng-data-cs:
# a man and a woman, 9.9 minutes of training speech, with much echo.
#   egs/fillets_cs/run.sh --corpus /usr/share/games/fillets-ng
here=$(dirname "$0")
exec "$here/../../run.sh" --name fillets_cs --work "$here" --arms speed,speed+specaugment,speed+synthetic "$@"
