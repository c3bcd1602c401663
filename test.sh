#!/usr/bin/env bash
# Runs the quick tests, setting up .venv first if need be. --slow adds the rest. Other arguments go to pytest.
set -euo pipefail
case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac
cd "$(dirname "$0")"
local/setup.sh recordings,pinyin,kaldiio,dev
. ./path.sh
exec python -m pytest "$@"
