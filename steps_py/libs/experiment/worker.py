"""A step in a process of its own, so that steps run side by side, each on one thread, and give their memory back.

Most steps take less time than importing their libraries. So a step is forked from the recipe, which imports those once.
In a user's own program, whose libraries may have threads or a GPU, it starts a new Python.
"""

from __future__ import annotations

import gc
import importlib
import logging
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from multiprocessing.process import BaseProcess
from pathlib import Path

from steps_py.cli import as_program, is_own_process, run_with
from steps_py.commands import load_command
from steps_py.libs.experiment.steps import Call
from utils_py.errors import NothingToLabel, TrisynthError, log, plain_errors
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.pool import can_fork, set_up_numba
from utils_py.runtime.process import THREAD_VARIABLES
from utils_py.runtime.tally import log_file, logging_to, tallying

# This very copy of trisynth takes the place of the working dir, whose files could hide modules.
_START = f"import sys; sys.path[0] = sys.argv[1]; import {__name__} as worker; worker.work(sys.argv[2])"
_PACKAGES = Path(__file__).resolve().parents[3]
# The commands whose notes are about the user's own files, and are shown even where the others go to a log.
_SPEAKING_TO_USERS = ("import", "make-dict", "segment-long")
# These are imported only where they are needed, and take from a tenth of a second to several seconds.
_SLOW_IMPORTS = ("nltk", "onnx", "onnxruntime", "scipy.signal", "torch", "torch._dynamo", "transformers")
# transformers imports little until a job asks it for a model. Any one of them brings in what all need.
_IN_FULL = {"transformers": "transformers.models.whisper.modeling_whisper"}
# Those that each command has been seen to need.
_imports_of: dict[str, list[str]] = {}


class Worker:
    """Starts the process. The file `mailbox` takes the call to it, and brings back the outcome."""

    def __init__(self, call: Call, jobs: JobOptions, mailbox: Path, progress_line: int) -> None:
        self._command = call.command
        self._mailbox = mailbox
        mailbox.write_bytes(pickle.dumps((call, jobs, log_file())))
        variables = dict.fromkeys(THREAD_VARIABLES, "1") | {"TQDM_POSITION": str(progress_line)}
        self._process: BaseProcess | subprocess.Popen[bytes]
        if is_own_process() and can_fork() and threading.active_count() == 1:
            _import_for(call.command)
            self._process = multiprocessing.get_context("fork").Process(target=_work_in_fork, args=(mailbox, variables))
            self._process.start()
        else:
            # The last word is for people who list their processes.
            words = [sys.executable, "-c", _START, str(_PACKAGES), str(mailbox), f"trisynth {call.command}"]
            self._process = subprocess.Popen(words, env=os.environ | variables)

    @property
    def status(self) -> int | None:
        """None while the process runs, and minus the number of a signal that ended it."""
        return self._process.exitcode if isinstance(self._process, BaseProcess) else self._process.poll()

    def stop(self) -> None:
        """Ask the process to end, which may take a moment."""
        self._process.terminate()

    def outcome(self) -> list[Path]:
        """Once the process has ended: the outputs that were up to date. Raises the step's own error."""
        if status := self.status:
            cause = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            raise TrisynthError(
                f"{self._command} {cause}. If memory ran out, lower --nj. Run again: finished steps are kept."
            )
        outcome, imports = pickle.loads(self._mailbox.read_bytes())
        _imports_of[self._command] = imports
        if isinstance(outcome, TrisynthError):
            raise outcome
        return outcome


def _import_for(command: str) -> None:
    """Do here, once, what each step of the command would do at its start."""
    # Else a library that merely asks torch for a GPU would leave the forks without one.
    os.environ.setdefault("PYTORCH_NVML_BASED_CUDA_CHECK", "1")
    load_command(command)
    for module in _imports_of.get(command, ()):
        importlib.import_module(_IN_FULL.get(module, module))
    set_up_numba()


def _work_in_fork(mailbox: Path, variables: dict[str, str]) -> None:
    os.environ.update(variables)
    log.filters.clear()
    # Looking for garbage among the recipe's objects would copy their pages.
    gc.freeze()
    work(str(mailbox))


def _where_options_go(call: Call, message: str) -> str:
    """A step's error may advise an option of its command, which the user did not call."""
    if " --" not in message or not call.option_files or str(call.option_files[-1]) in message:
        return ""
    return f" The options of {call.command} are in {call.option_files[-1]}."


def work(mailbox: str) -> None:
    """What the process does."""
    call, jobs, log_path = pickle.loads(Path(mailbox).read_bytes())
    outcome: list[Path] | TrisynthError
    try:
        with as_program(f"trisynth {call.command}"), plain_errors(), tallying() as outcome:
            if call.quiet:
                log.setLevel(logging.ERROR)
            with logging_to(log_path, call.command, shows_notes=call.command in _SPEAKING_TO_USERS):
                run_with(load_command(call.command), call.args(jobs))
    except TrisynthError as error:
        # Callers tell only this kind from the rest.
        kind = NothingToLabel if isinstance(error, NothingToLabel) else TrisynthError
        outcome = kind(f"{call.command} failed: {error}{_where_options_go(call, str(error))}")
    except (KeyboardInterrupt, BrokenPipeError):
        # The recipe has met the same, and reports it once for all its steps.
        sys.exit(1)
    Path(mailbox).write_bytes(pickle.dumps((outcome, [name for name in _SLOW_IMPORTS if name in sys.modules])))
