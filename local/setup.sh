#!/usr/bin/env bash
# Makes .venv, or brings it up to date, with the extras named: local/setup.sh recordings,dev
# Set TRISYNTH_VENV to use an environment of your own instead; it is then left alone.
set -euo pipefail
case " $* " in *" --help "* | *" -h "*) exec awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0" ;; esac
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv
stamp=$venv/installed-$1
wanted="$(cksum <"$root/pyproject.toml") $root"
if [ -n "${TRISYNTH_VENV:-}" ] || [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then exit 0; fi

fail() {
  echo "setup: $1" >&2
  exit 1
}
install() {
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" ||
    fail "pip failed, for the reason above. Mend that, and run again."
}
python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
  fail "expected Python 3.10 or later as $python. Install it, or name it in PYTHON."
echo "Setting up $venv. This happens once, and takes a few minutes." >&2
if [[ $1 = *kaldiio* ]]; then echo "This installs kaldiio, whose licence allows evaluation only." >&2; fi

"$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$python" -m venv --clear "$venv" ||
  fail "cannot make $venv. On Debian and Ubuntu, install python3-venv."
# uv picks the build of torch that suits the machine, which without a GPU saves gigabytes.
# Behind a mirror it cannot reach PyTorch's own index, and pip takes the version that we test.
install uv
"$venv/bin/uv" pip install --quiet --python "$venv/bin/python" --torch-backend auto 'torch>=2.9' 2>/dev/null ||
  install torch==2.13.0
install --editable "${root}[$1]"
echo "$wanted" >"$stamp"
