"""A stand-in for queue.pl, which lists the jobs that it is given and fails those that a test has marked."""

from pathlib import Path

CMD = "--cmd=./launch.sh"
SCRIPT = """#!/bin/bash
range=${1#JOB=}
for job in $(seq ${range/:/ }); do
  log=${2/JOB/$job}
  basename "$log" >>launched
  if [ -e "broken.$(basename "$log")" ]; then echo "node down" >"$log"; else "${@:3:2}" $job >"$log" 2>&1; fi
  echo $? >>statuses
done
"""


def write_launcher():
    Path("launch.sh").write_text(SCRIPT)
    Path("launch.sh").chmod(0o755)
