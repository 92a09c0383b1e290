"""Recognise the names under which exports state their sampling and their scale."""

import re
from functools import lru_cache
from typing import Literal

Meaning = Literal[
    "rate",
    "step",
    "step beside a start",
    "possible step",
    "start",
    "bare start",
    "x unit",
    "x multiplier",
    "offset",
    "y unit",
    "multiplier",
    "possible multiplier",
]

_SAMPLE = "sampl(?:e|es|ing)"
_X = "(?:x|h|t|time|horizontal|xaxis)"
# Each pattern matches a whole name, in lower case and without its spaces and punctuation.
_NAMES: dict[Meaning, str] = {
    "rate": rf"(?:{_SAMPLE}|acquisition|data)(?:rate|freq|frequency)|samplespersecond|fs|srate",
    "step": rf"(?:{_X}|{_SAMPLE})(?:inc|incr|increment|interval|step|delta|spacing)"
    rf"|{_SAMPLE}period|delta[xt]|hresolution|xperchan",
    "step beside a start": "increment|step|stepsize|stepwidth|d[xt]",
    "possible step": rf".*{_SAMPLE}(?:rate|freq|frequency|interval|period)|{_SAMPLE}time|sampling"
    "|(?:log|logging|recording|data|measurement)?interval|(?:frame)?rate",
    "start": rf"{_X}(?:start|org|origin|offset|zero|0)|start[xt]|firstx",
    "bare start": "start|starttime",
    "offset": "offset",
    "x multiplier": "(?:x|xaxis)multiplier",
    "x unit": rf"{_X}(?:units?|unitlabel|title|dimension)",
    "y unit": "(?:y|v|vertical|yaxis|intensity)(?:units?|unitlabel|title)",
    "multiplier": "(?:y|yaxis|intensity|signal)multiplier",
    "possible multiplier": "(?:y|signal)(?:mult|factor|inc|increment|scalefactor)"
    "|(?:scale|scaling|conversion)factor",
}
# A name, perhaps a unit in brackets, and perhaps a value.
_SETTING = re.compile(
    r"[\W_]*([^\W\d_](?:[^\W\d]|[ .-](?![-.\d]))*+0?)[ .]*(?:[(\[]([^)\]]*)[)\]])?"
    r"""["'\s]*[:=]*["'\s]*(.*)"""
)


def split_setting(cell: str) -> tuple[str, str, str]:
    """Return the name, the unit and the value in a cell such as "Rate (Hz): 10". Any may be ""."""
    match = _SETTING.fullmatch(cell[:200])
    return (match[1].strip(), match[2] or "", match[3].strip(" \"'")) if match else ("", "", "")


def concerns_step(name: str) -> bool:
    """Return whether a setting of this name may give the rate or the step of x."""
    return meaning_of(name) in ("rate", "step", "step beside a start", "possible step")


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> Meaning | None:
    """Return what a setting of this name states, or None."""
    key = re.sub(r"[\W_]", "", name).lower()
    return next((meaning for meaning, names in _NAMES.items() if re.fullmatch(names, key)), None)
