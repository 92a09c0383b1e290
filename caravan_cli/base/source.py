"""The record of an input's bytes. `readers.source` fetches and unpacks them."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

ARRAY = "<array>"  # in place of a file's name, for data that were passed from Python


@dataclass(frozen=True)
class Source:
    """The name and the bytes of an input, as they were read."""

    name: str
    raw: bytes
    is_stdin: bool = False

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256(self.raw).hexdigest()
