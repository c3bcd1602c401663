#!/usr/bin/env bash
# Runs the quick tests, setting up .venv first if need be. --slow adds the rest. Other arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"
local/setup.sh recordings,pinyin,kaldiio,dev
. ./path.sh
exec python -m pytest "$@"
