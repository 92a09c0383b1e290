"""Zip archives, which workbooks and NPZ files are."""

import io
import zipfile
from collections.abc import Iterator

from caravan_cli.readers.formats.catalogue import library_at_work
from caravan_cli.readers.limits import check_unpacked


def members(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Each name and content, held to its checksum and to the size that it declares."""
    with library_at_work():
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(content))
    for entry in archive.infolist():
        with library_at_work(), archive.open(entry) as stream:
            unpacked = stream.read(entry.file_size + 1)
        yield entry.filename, unpacked
