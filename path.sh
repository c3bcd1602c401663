# shellcheck shell=bash
# Source this to put `trisynth` on PATH, once ./run.sh or ./test.sh has made its environment.
TRISYNTH_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)
export PATH="${TRISYNTH_VENV:-$TRISYNTH_ROOT/.venv}/bin:$PATH"
