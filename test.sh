#!/usr/bin/env bash
# Runs the tests, setting up .venv first if need be. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"
local/setup.sh torch,encoder,recordings,lhotse,kaldiio,dev
. ./path.sh
exec python -m pytest "$@"
