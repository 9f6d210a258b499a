"""Child processes that cannot outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

COOPNAV = (sys.executable, "-m", "coopnav")

_PR_SET_PDEATHSIG = 1


def spawn(command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
    """Start a child that ignores Ctrl-C, so that the parent can end its children in order.

    On Linux the child also gets SIGTERM when the calling thread dies, even by SIGKILL.
    """
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    parent = os.getpid()

    def tie_to_parent() -> None:
        if not options.get("start_new_session"):
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        if prctl:
            prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
        if os.getppid() != parent:
            os._exit(1)

    return subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=tie_to_parent, **options)


def stop(processes: Iterable["subprocess.Popen[Any]"], patience_s: float = 15) -> None:
    """Ask them all to end, and kill those that have not done so in time."""
    processes = list(processes)
    for process in processes:
        process.terminate()
    deadline_s = time.monotonic() + patience_s
    for process in processes:
        try:
            process.wait(max(0, deadline_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
