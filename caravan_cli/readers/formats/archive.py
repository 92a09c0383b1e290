"""Unpack zip archives safely.

Workbooks, NPZ files and packed Bruker experiments are such archives.
"""

import io
import zipfile
from collections.abc import Iterator

from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.limits import check_unpacked


def members(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each member, after checking its size and its checksum."""
    with reporting_damage():
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(content))
    for entry in archive.infolist():
        with reporting_damage(), archive.open(entry) as stream:
            unpacked = stream.read(entry.file_size + 1)
        yield entry.filename, unpacked
