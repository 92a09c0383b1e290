"""Give errors and warnings to a Python caller, with keywords in place of command-line options."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from caravan_cli.base.errors import CaravanError, CaravanWarning
from caravan_cli.readers.experiment import IS_A_RESULT

_FLAGS = ("auto", "baseline", "despike", "dips", "log", "peaks")
_PHRASES = {
    IS_A_RESULT: "it is a result folder, not a signal; open it with load.",
    "--x-column none": 'x=None (for a file, x_column="none")',
    "--all-columns": "denoise on each signal",
    "--together": "denoise_together",
    "--modwt": 'transform="modwt"',
    "--dwt": 'transform="dwt"',
    "use --out-dir": "name another folder",
    "use another --out-dir": "name another folder",
    " with --out-dir or -o": "",
    "--plot": "Result.plot",
    "--baseline-scale inf": "baseline_scale=np.inf",
}
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|nan|inf)"
_WORDS = (
    "all|auto|blocked|caravan|coloured|columns|comma|derivative|fid|level|local|point|poisson|"
    "rows|simultaneous|white|wrapped"
)
_OPTION = re.compile(
    rf"(?<![\w/.-])--(?P<name>[a-z][a-z0-9]*(?:-[a-z]+)*)"
    rf"(?:[ =](?:(?P<start>{_NUMBER}):(?P<end>{_NUMBER})|"
    rf"(?P<number>{_NUMBER})|(?P<word>{_WORDS}))\b"
    r"| (?P<quoted>'[^']*'))?"
)


def in_python(text: str) -> str:
    """Rewrite the options that a message names as the keywords of the Python API."""
    for phrase, keyword in _PHRASES.items():
        text = text.replace(phrase, keyword)
    return _OPTION.sub(_as_keyword, text)


def _as_keyword(match: re.Match[str]) -> str:
    name = match["name"].replace("-", "_")
    if name in _FLAGS:
        return f"{name}=True" + match[0].removeprefix(f"--{name}")
    if match["start"]:
        return f"{name}=({match['start']}, {match['end']})"
    value = f'"{match["word"]}"' if match["word"] else match["number"] or match["quoted"]
    return f"{name}={value}" if value else f"`{name}`"


@contextmanager
def python_errors() -> Iterator[None]:
    """Reword any `CaravanError` that is raised inside."""
    try:
        yield
    except CaravanError as error:
        raise type(error)(in_python(str(error))) from None


def issue(texts: Iterable[str]) -> None:
    """Issue each text once as a `CaravanWarning`, at the first caller outside this package."""
    package, level = str(Path(__file__).parent.parent), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for text in dict.fromkeys(texts):
        warnings.warn(text, CaravanWarning, stacklevel=level)
