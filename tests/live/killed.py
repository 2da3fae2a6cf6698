"""Run `flexbid`, and kill it at one moment after another until a run gets through.

    python -m tests.live.killed LOG ARGUMENTS

It does so anew for each line on standard input, and answers with the last run's exit status.

A moment is the instant before or after a commit, or after a rename, at one place in the code. A run
dies at the first that LOG does not list yet. Each run is a fork, which saves the imports.
"""

import gc
import os
import signal
import sys
import traceback
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pandera.pandas as pa

from domain.markets.rules import load_rules
from warehouse import database

LOG = Path(sys.argv.pop(1))


def moment(phase):
    frames = [f for f in traceback.extract_stack() if f"{os.sep}tasks{os.sep}" in f.filename]
    place = " ".join([phase, *(f"{frame.name}:{frame.lineno}" for frame in frames[-2:])])
    if frames and place not in LOG.read_text().splitlines():
        with LOG.open("a") as file:
            print(place, file=file)
        os.kill(os.getpid(), signal.SIGKILL)


@contextmanager
def writing(path, plain=database.writing):
    with plain(path) as connection:
        yield connection
        moment("before")
    moment("after")


def rename(path, target, plain=Path.rename):
    result = plain(path, target)
    moment("renamed")
    return result


if __name__ == "__main__":
    LOG.touch()
    database.writing, Path.rename = writing, rename
    import flows.live.scheduler
    import flows.live.serve  # noqa: F401
    import tasks.live.watch  # noqa: F401
    from flows.cli import main

    # Pandera and the calendar import much at their first use.
    pa.DataFrameSchema().validate(pd.DataFrame())
    load_rules("es-2015")
    gc.freeze()
    for _ in sys.stdin:
        status = -signal.SIGKILL
        while status == -signal.SIGKILL:
            if (child := os.fork()) == 0:
                main()
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(status, flush=True)
