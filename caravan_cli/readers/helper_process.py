"""Run a reader in a helper process, since a damaged file can crash or hang native code."""

import faulthandler
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from caravan_cli.base.errors import CaravanError, explain

Answer = TypeVar("Answer")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_lock = threading.Lock()
_idle: list["subprocess.Popen[bytes]"] = []  # kept, so that a batch starts its helper once


def call_in_helper(
    seconds: float, function: Callable[..., Answer], *arguments: Any
) -> Answer | None:
    """Call a function in the helper process. Return None if it crashes or exceeds `seconds`."""
    with _lock:
        helper = _idle.pop() if _idle else None
    if helper is None or helper.poll() is not None:
        helper = subprocess.Popen(
            [sys.executable, "-I", "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    assert helper.stdin and helper.stdout
    try:
        pickle.dump((seconds, function, arguments), helper.stdin)
        helper.stdin.flush()
        answer: Answer | CaravanError = pickle.load(helper.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        helper.kill()
        with suppress(OSError):
            helper.communicate()
        return None
    with _lock:
        _idle.append(helper)
    if isinstance(answer, CaravanError):
        raise answer
    return answer


def serve() -> None:
    """Answer requests in the helper process, until the parent ends and so closes the pipe."""
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # some libraries print
    with suppress(EOFError):
        while True:
            pickle.dump(_answer(*pickle.load(requests)), answers)
            answers.flush()


def _answer(seconds: float, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call the function under a time limit, and return its result or its error."""
    faulthandler.dump_traceback_later(seconds, exit=True)
    try:
        return function(*arguments)
    except CaravanError as error:
        return error
    except Exception as error:
        return CaravanError(explain(error))
    finally:
        faulthandler.cancel_dump_traceback_later()
