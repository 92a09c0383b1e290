"""Write the keywords of `denoise` and `denoise_together` from the options' declarations.

They stand in the source, and are not added at run time, so that editors can show them.
"""

import re
import subprocess
import sys
import textwrap
from dataclasses import is_dataclass
from pathlib import Path
from typing import get_args

from caravan_cli.api import denoising
from caravan_cli.api.keywords import KEYWORDS, KEYWORDS_OF_A_SET
from caravan_cli.api.messages import in_python
from caravan_cli.options.kinds import Choice

PATH = Path(denoising.__file__)
SIGNATURE = re.compile(r"(# From the declarations, by man/generate.py:\n).*?(?=    \*\*)", re.S)
DESCRIPTIONS = re.compile(r"(The default and -1 mean all cores.\n).*?(?=    \*\*reading)", re.S)


def default_of(option):
    return None if is_dataclass(option.default) else option.default


def words_of(option):
    return ", ".join(f'"{word}"' for word in get_args(option.kind.literal))


def annotation_of(option):
    if isinstance(option.kind, Choice):
        return f"Literal[{words_of(option)}]"
    return option.annotation or option.kind.annotation


def parameter(option):
    default = default_of(option)
    annotation = annotation_of(option) + (" | None" if default is None else "")
    return f"    {option.keyword}: {annotation} = {default!r},\n".replace("'", '"')


def description(option):
    kind = annotation_of(option).replace("ArrayLike", "array_like").replace("FilePath", "path")
    if isinstance(option.kind, Choice):
        kind = "{" + words_of(option) + "}"
    text = indented(in_python(option.python_help or option.help), 8)
    heading = f"    {option.keyword} : {kind.replace(' | ', ' or ')}, optional"
    return f"{heading if len(heading) <= 100 else f'    {option.keyword} : str, optional'}\n{text}"


def indented(text, depth):
    margin = " " * depth
    return textwrap.fill(text, 100, initial_indent=margin, subsequent_indent=margin) + "\n"


def by_reference(options):
    names = textwrap.wrap(", ".join(option.keyword for option in options), 96)
    return "".join(f"    {line.rstrip(',')}\n        As for `denoise`.\n" for line in names)


def formatted(text):
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", PATH]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True)
    return done.stdout


def source():
    """Return the text of `api/denoising.py` with its generated parts up to date."""
    signatures = ("".join(map(parameter, own)) for own in (KEYWORDS, KEYWORDS_OF_A_SET))
    descriptions = iter(["".join(map(description, KEYWORDS)), by_reference(KEYWORDS_OF_A_SET)])
    text = SIGNATURE.sub(
        lambda match: match[1] + next(signatures), PATH.read_text(encoding="utf-8")
    )
    return formatted(DESCRIPTIONS.sub(lambda match: match[1] + next(descriptions), text))
