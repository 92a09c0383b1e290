"""Start the program as a process of its own, and press Ctrl-C on it, on any system."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from helpers import CARAVAN

IS_WINDOWS = sys.platform == "win32"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
INTERRUPTED = 128 + signal.SIGINT if IS_WINDOWS else -signal.SIGINT
KILLED = 1 if IS_WINDOWS else -signal.SIGKILL
_PRESS = """
import ctypes, sys
system = ctypes.windll.kernel32
print(flush=True)
sys.stdin.read()
system.FreeConsole()
assert system.AttachConsole(int(sys.argv[1]))
system.SetConsoleCtrlHandler(None, True)
assert system.GenerateConsoleCtrlEvent(0, 0)
"""


def start(*arguments, **options):
    """Start the program in a session or a console of its own."""
    alone = (
        {"creationflags": subprocess.CREATE_NO_WINDOW}
        if IS_WINDOWS
        else {"start_new_session": True}
    )
    return subprocess.Popen([*CARAVAN, *map(str, arguments)], **alone, **PIPES, **options)


def run(*arguments, **options):
    return subprocess.run([*CARAVAN, *map(str, arguments)], **PIPES, **options)


def press_ctrl_c(process, when=lambda: None):
    """Interrupt a process from `start` and all that it has started, as soon as `when` returns."""
    if not IS_WINDOWS:
        when()
        os.killpg(process.pid, signal.SIGINT)
        return
    command = [sys.executable, "-S", "-c", _PRESS, str(process.pid)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as finger:
        finger.stdout.readline()
        when()
    assert finger.returncode == 0


def wait_for(pattern, process):
    while not list(Path().glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
