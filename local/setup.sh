#!/usr/bin/env bash
# Makes .venv, or brings it up to date, with the extras named: local/setup.sh torch,dev
# Set TRISYNTH_VENV to use an environment of your own instead; it is then left alone.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv
tested_torch=2.13.0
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
if [[ $1 = *kaldiio* ]]; then
  echo "This installs kaldiio, to read ESPnet's archives. Its licence allows evaluation only: see the README." >&2
fi

# has_torch PYTHON: can it import a torch that trisynth supports?
has_torch() { "$1" -c 'import sys, torch; sys.exit(torch.__version__ < "2.4")' 2>/dev/null; }
install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }

# Without a GPU, PyPI's build for Linux would bring gigabytes of CUDA libraries for nothing.
# pip's own sources may have a CPU build. If not, uv knows where PyTorch keeps them.
install_cpu_torch() {
  install "torch==$tested_torch+cpu" 2>/dev/null ||
    { install uv && "$venv/bin/uv" pip install --quiet --python "$venv/bin/python" --torch-backend cpu torch; }
}

if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
  sharing=()
  if has_torch "$python"; then sharing=(--system-site-packages); fi
  "$python" -m venv --clear ${sharing[@]+"${sharing[@]}"} "$venv" ||
    fail "cannot make $venv. On Debian and Ubuntu, install python3-venv."
  # A torch in another virtual environment is not among the system's packages.
  if [ -n "${sharing[*]:-}" ] && ! has_torch "$venv/bin/python"; then
    "$python" -c 'import pathlib, torch; print(pathlib.Path(torch.__file__).parents[1])' \
      >"$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/torch.pth"
  fi
fi
if ! has_torch "$venv/bin/python" && [ "$(uname)" = Linux ] && ! nvidia-smi -L >/dev/null 2>&1; then
  install_cpu_torch || echo "setup: found no CPU build of torch, so the usual one is taken." >&2
fi
install --editable "${root}[$1]" || fail "pip failed, for the reason above. Mend that, and run again."
echo "$wanted" >"$stamp"
