"""Run `flexbid` and kill it at one moment after another, until a run gets through.

    python -m tests.live.killed ARGUMENTS

Run n dies at the nth moment at which something is about to be, or has just been, made to last:
before and after a commit, and before and after a rename. Each run is a fork, which saves imports.
"""

import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

from warehouse import database


def moment():
    global left
    left -= 1
    if left == 0:
        os.kill(os.getpid(), signal.SIGKILL)


@contextmanager
def writing(path, plain=database.writing):
    with plain(path) as connection:
        yield connection
        moment()
    moment()


def rename(path, target, plain=Path.rename):
    moment()
    result = plain(path, target)
    moment()
    return result


if __name__ == "__main__":
    database.writing, Path.rename = writing, rename
    import flows.live.scheduler  # noqa: F401
    from flows.cli import main

    kills = 0
    while True:
        left = kills + 1
        if (child := os.fork()) == 0:
            main()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status != -signal.SIGKILL:
            print(kills)
            sys.exit(status)
        kills += 1
