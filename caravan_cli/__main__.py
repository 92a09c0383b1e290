"""The `caravan` program."""

import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn


def _interrupted(number: int, _: object) -> NoReturn:
    """Exit from the handler itself: an exception could be swallowed by the compiler's callbacks."""
    console = sys.modules.get("caravan_cli.commands.console")
    with suppress(Exception):
        if console:
            console.clean_up()
    os._exit(128 + number)


def main() -> NoReturn:
    signal.signal(signal.SIGINT, _interrupted)
    signal.signal(signal.SIGTERM, _interrupted)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would fight ours for the cores
    gc.set_threshold(200_000)  # importing numba makes many objects and no garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # tables, where the console is not UTF-8
    from caravan_cli.commands.app import app

    status = 0
    try:
        app(prog_name="caravan")
    except SystemExit as stop:
        status = int(stop.code or 0)
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)  # taking numba apart costs a tenth of a short run


if __name__ == "__main__":
    main()
