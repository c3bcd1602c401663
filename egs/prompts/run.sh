#!/usr/bin/env bash
# The English telephone prompts in corpus/: one woman, 9.6 minutes of training speech.
here=$(dirname "$0")
exec "$here/../../run.sh" --name prompts --work "$here" "$@"
