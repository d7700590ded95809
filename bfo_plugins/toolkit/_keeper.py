"""The two processes behind each worker of a pool. Both run this file as a program.

The pool's owner starts a *keeper*, and the keeper starts the worker. On Linux the keeper adopts
whatever the worker's descendants leave behind, so that all of it stays below the keeper. It ends
them once the worker or the owner has gone. The worker could not do that itself: it may crash, or
hang in compiled code.

So that it starts quickly, this file imports nothing of the package until a worker needs it.
"""

import contextlib
import ctypes
import multiprocessing.connection
import multiprocessing.spawn
import os
import signal
import subprocess
import sys
import threading
import time
from typing import Any

PR_SET_CHILD_SUBREAPER = 36  # from Linux's prctl.h
WATCH_EVERY = 0.2  # seconds between two looks at the owner


def start(role: str, handle: int, owner: int) -> "subprocess.Popen[bytes]":
    """Start a "keeper" or a "worker", which inherits the ``handle`` of its end of a pipe."""
    options: dict[str, Any] = {"start_new_session": role == "keeper"}
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
    else:
        options["pass_fds"] = [handle]
    python = multiprocessing.spawn.get_command_line()[:-3]  # with its flags, and without "-c ..."
    command = [*python, __file__, role, str(handle), str(owner), *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)


def end_descendants(keeper: Any) -> bool:
    """Kill all below the ``psutil.Process`` of a keeper, and say whether there was any."""
    import psutil

    ended: set[psutil.Process] = set()
    with contextlib.suppress(psutil.NoSuchProcess):
        while found := set(keeper.children(recursive=True)) - ended:  # they may be starting more
            ended |= found
            for process in found:
                with contextlib.suppress(psutil.Error):
                    process.kill()  # psutil first checks that the id has not passed to another
    return bool(ended)


def end_group(keeper: int) -> None:
    """Kill a keeper, and the orphans in its group. Without adoption, nothing else finds those."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(keeper, signal.SIGTERM)
        else:
            os.killpg(keeper, signal.SIGKILL)


def _keep(handle: int, owner: int) -> None:
    """Start the worker, wait for its end, and end all that is left.

    The keeper holds the pipe open too, so the owner hears of a death only when that is done.
    """
    import psutil

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    worker = start("worker", handle, owner)
    signal.signal(signal.SIGTERM, lambda *_: end_descendants(psutil.Process()))
    threading.Thread(target=_watch_the_owner, args=(owner,), daemon=True).start()
    if sys.platform == "win32":
        worker.wait()
    else:
        with contextlib.suppress(ChildProcessError):
            while os.wait()[0] != worker.pid:  # this also collects the orphans that end
                pass
    end_descendants(psutil.Process())
    psutil.wait_procs(psutil.Process().children(recursive=True), timeout=1)
    end_group(os.getpid())


def _watch_the_owner(owner: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(owner)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_EVERY)
    end_descendants(psutil.Process())


def _work(handle: int) -> None:
    if sys.platform == "win32":
        connection = multiprocessing.connection.PipeConnection(handle)
    else:
        os.set_inheritable(handle, False)
        connection = multiprocessing.connection.Connection(handle)
    # A long message keeps the owner waiting, so it is read before the slow imports.
    briefing = connection.recv_bytes()
    from bfo_plugins.toolkit._serving import serve

    serve(connection, briefing)


def _main() -> None:
    role, handle, owner, *sys.path = sys.argv[1:]
    # Ctrl-C is for the owner. SIG_IGN would pass on to any simulator that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if role == "keeper":
        _keep(int(handle), int(owner))
    else:
        with contextlib.suppress(EOFError, ConnectionError):  # the owner has gone
            _work(int(handle))


if __name__ == "__main__":
    _main()
