"""Real processes. Servers listen on loopback only, and are ended by their process group."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pyspark

ROOT = Path(__file__).resolve().parent.parent.parent
BIN = Path(sys.executable).parent
SPARK_HOME = Path(pyspark.__file__).parent


def environment(**more):
    """This process's variables, with our spark-submit first and no link to a running engine."""
    linked = ("PYSPARK_", "PYTHONPATH", "SPARK_REMOTE", "SPARK_CONNECT")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(linked)}
    local = {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": ROOT,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_HOME": SPARK_HOME,
    }
    return inherited | {name: str(value) for name, value in (local | more).items()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def kill(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextlib.contextmanager
def running(arguments, log, env=None):
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, arguments)),
            env=env or environment(),
            cwd=log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill(process)


def wait_for(condition, process, log, seconds=900, pause=0.2):
    """Fail with the end of the log if the process ends, or time runs out, first."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert (process.poll() is None and time.monotonic() < deadline) or condition(), (
            log.read_text()[-3000:]
        )
        time.sleep(pause)
