#!/usr/bin/env bash
# Mandarin in AISHELL-1's layout (openslr.org/33): the three systems of the context-merging paper.
#   egs/aishell/run.sh --corpus data_aishell
# The sizes suit an hour of speech. For the whole corpus, the paper's are --leaves 2500 --gaussians 12500.
here=$(dirname "$0")
exec "$here/../../run.sh" --name aishell --work "$here" --leaves 800 --gaussians 5000 --paper merging "$@"
