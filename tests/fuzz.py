"""Feed seeded damage to every parser, under caps on memory and time: python -m tests.fuzz [<rounds>] [<seed>]

It prints each input that ends in anything but a result or a TrisynthError, and then exits with 1.
"""

import logging
import random
import resource
import signal
import sys
import tempfile
import warnings
from pathlib import Path

from tests.mutations import mutate_bytes
from tests.parsers import parsers
from utils_py.errors import TrisynthError

# Beyond what the process has taken before the first input.
MAX_BYTES = 1 << 30
MAX_CPU_SECONDS = 5


class TooSlow(BaseException):
    """No parser can catch this by mistake."""


def _interrupt(*_):
    raise TooSlow


def failures(samples, rounds, seed):
    """Yields a line for the first input on which each parser fails."""
    for kind, (file_name, content, read) in samples.items():
        rng = random.Random(f"{seed} {kind}")
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, file_name)
            for _ in range(rounds):
                damaged = mutate_bytes(content, rng)
                # Some file systems wait for the disk when a file is overwritten.
                path.unlink(missing_ok=True)
                path.write_bytes(damaged)
                signal.setitimer(signal.ITIMER_PROF, MAX_CPU_SECONDS)
                try:
                    read(path)
                except TrisynthError:
                    pass
                except (Exception, TooSlow) as error:
                    yield f"{kind}: {error!r} on {damaged[:2000]!r}"
                    break
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)


def main(rounds=2000, seed=0):
    samples = parsers()
    logging.disable()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, _interrupt)
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + MAX_BYTES, resource.RLIM_INFINITY))
    found = list(failures(samples, rounds, seed))
    print(*found, f"{len(found)} of {len(samples)} parsers failed, in {rounds} rounds each", sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
