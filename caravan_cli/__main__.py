"""The entry point of the `caravan` program.

It sets up signal handling and the standard streams, and then hands over to `commands.app`.
"""

import io
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from caravan_cli.base.machine import call_in_roomy_frame, settle_memory


def _interrupted(number: int, _: object) -> NoReturn:
    """Clean up and exit. This happens in the handler, as numba could swallow an exception."""
    console = sys.modules.get("caravan_cli.commands.console")
    with suppress(Exception):
        if console:
            console.clean_up()
    if os.name == "posix":  # a shell ends its loop only if the program died of the signal
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)


def _set_encodings() -> None:
    """Write UTF-8 to files and pipes on Windows too, where the default lacks signs such as σ."""
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # tables, where the terminal is not UTF-8


def _with_home(word: str) -> str:
    return os.path.expanduser(word) if word[:2] in ("~/", "~\\") else word  # noqa: PTH111


def main() -> NoReturn:
    """Run the command line, and exit with its status."""
    for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK":
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupted)
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # meant for the user's own code, as ours needs it
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would fight ours for the cores
    if sys.stderr is None:  # closed, in which case print() would fall back on standard output
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123
    settle_memory()
    _set_encodings()
    if sys.platform == "win32":  # whose shells leave ~ to the program
        sys.argv[1:] = [_with_home(word) for word in sys.argv[1:]]
    from caravan_cli.commands.app import build_app

    app, status = build_app(*sys.argv[1:2]), 0
    try:
        call_in_roomy_frame(lambda: app(prog_name="caravan", windows_expand_args=False))
    except SystemExit as stop:
        status = int(stop.code or 0)
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)  # taking numba apart costs a tenth of a short run


if __name__ == "__main__":
    main()
