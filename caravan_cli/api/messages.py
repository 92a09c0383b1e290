"""Give errors and warnings to a Python caller, with keywords in place of command-line options."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from caravan_cli.base.errors import CaravanError, CaravanWarning, explain
from caravan_cli.base.references import Reference, render
from caravan_cli.options.kinds import Flag, Switch
from caravan_cli.options.request import REQUEST_OPTIONS
from caravan_cli.options.running import Running

Names = Mapping[str, str]

# What a caller who passed arrays has in place of the columns of a file.
FOR_ARRAYS: Names = {"x_column": "x", "sigma_column": "sigma"}

_BY_FLAG = {
    flag: option
    for option in (REQUEST_OPTIONS | Running.declared()).values()
    for flag in option.flags
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan")


def in_python(template: str, names: Names | None = None) -> str:
    """Render a message for Python. `names` maps keywords to those that the caller has instead."""

    def spell(reference: Reference) -> str:
        option = _BY_FLAG.get(reference.flag)
        if option is None:  # of another command, or of a later release that wrote a folder
            return reference.flag + reference.rest
        if option.in_python:
            return option.in_python
        keyword, values = (names or {}).get(option.keyword, option.keyword), reference.values
        if isinstance(option.kind, Switch):
            values = values or [reference.flag.removeprefix("--")]
        if isinstance(option.kind, Flag):
            return f"{keyword}=True"
        if keyword == "x" and values == ["none"]:
            return "x=None"
        listed = ", ".join(map(_literal, values))
        return (
            f"{keyword}=[{listed}]"
            if values[1:]
            else f"{keyword}={listed}"
            if values
            else f"`{keyword}`"
        )

    return render(template, spell)


def _literal(value: str) -> str:
    """Return a value from a command line as Python writes it."""
    if len(parts := value.split(":")) > 1 and all(map(_NUMBER.fullmatch, parts)):
        return f"({', '.join(parts)})"
    if value.lstrip("-") == "inf":
        return value.replace("inf", "np.inf")
    if _NUMBER.fullmatch(value):
        return value
    return value if value.startswith("'") else f'"{value}"'


@contextmanager
def python_errors(names: Names | None = None) -> Iterator[None]:
    """Render any `CaravanError` that is raised inside for Python."""
    try:
        yield
    except CaravanError as error:
        raise type(error)(in_python(explain(error), names)) from None


def issue(templates: Iterable[str], names: Names | None = None) -> None:
    """Issue each message once as a `CaravanWarning`, at the first caller outside this package."""
    package, level = str(Path(__file__).parent.parent), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for template in dict.fromkeys(templates):
        warnings.warn(in_python(template, names), CaravanWarning, stacklevel=level)
