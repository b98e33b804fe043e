"""The command line, killed with all its processes as soon as it has added one commit."""

import os
import signal

from sentinel_spark.cli import main
from sentinel_spark.store import center
from sentinel_spark.store.warehouse import Warehouse

commit = Warehouse._commit


def commit_and_die(self, name, write):
    log = self.folder / name / "_delta_log"
    before = set(log.glob("*.json"))
    commit(self, name, write)
    if set(log.glob("*.json")) != before:
        os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    assert os.getpgid(0) == os.getpid(), "It must lead a process group of its own."
    Warehouse._commit = commit_and_die
    center._WRITERS = 1
    main()
