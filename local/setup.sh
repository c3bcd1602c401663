#!/usr/bin/env bash
# Makes .venv, or brings it up to date, with the extras named: local/setup.sh torch,dev
# Set TRISYNTH_VENV to use an environment of your own instead; it is then left alone.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv
if [ -n "${TRISYNTH_VENV:-}" ]; then exit 0; fi

wanted="$(cksum <"$root/pyproject.toml") $root"
stamp=$venv/installed-$1
if [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then exit 0; fi

fail() {
  echo "setup: $1" >&2
  exit 1
}
python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
  fail "expected Python 3.10 or later as $python. Install it, or name it in PYTHON."
echo "Setting up $venv. This happens once, and takes a few minutes." >&2
"$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$python" -m venv --clear "$venv" ||
  fail "cannot make $venv. On Debian and Ubuntu, install python3-venv."
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check "torch==2.13.0" --editable "${root}[$1]" ||
  fail "pip failed, for the reason above. Remove it and run again."
echo "$wanted" >"$stamp"
