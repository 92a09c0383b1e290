"""Read WAV files. Integer samples keep their values, and are not scaled to ±1."""

import io
import struct

from scipy.io import wavfile

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import along, column_of, seconds
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.limits import check_count
from caravan_cli.readers.table import Sound, Table

# Specified: the codes for integers, for floats, and for either in an extensible header.
_PLAIN_CODINGS = (1, 3, 0xFFFE)
# Chosen: programs that write to a pipe claim a size of about 2 or 4 GiB, which has these bits set.
_UNKNOWN_SIZE = 0x7FFF0000


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block, whose columns are the channels."""
    with reporting_damage():
        content, width = _checked(content)
        rate, stored = wavfile.read(io.BytesIO(content))
        stored = stored.reshape(len(stored), -1)
    check_count(len(stored), stored.size)
    if not rate:
        raise damaged("its rate is 0")
    if stored.dtype.kind == "i":  # scipy pads 24 bits on the right
        stored = stored >> 8 * (stored.itemsize - width)
    channels = [column_of(n, values, f"channel {n}") for n, values in enumerate(stored.T, 1)]
    sound = Sound(rate, 8 * width, stored.dtype.kind == "f")
    return [Block.of(Table(along(seconds(len(stored), rate), channels), sound=sound))]


def _checked(content: bytes) -> tuple[bytes, int]:
    """Return the file with its true sizes, and the bytes in a sample. A cut file is an error."""
    order = ">" if content.startswith(b"RIFX") else "<"
    start, width, long_size = 12, 0, None
    while True:
        name, size = struct.unpack_from(f"{order}4sI", content, start)
        start += 8
        if name == b"ds64":
            (long_size,) = struct.unpack_from("<Q", content, start + 8)
        elif name == b"fmt ":
            coding, channels, _, _, frame = struct.unpack_from(f"{order}HHIIH", content, start)
            if coding not in _PLAIN_CODINGS:
                raise CaravanError("the sound is compressed; save it as a plain (PCM) WAV file.")
            width = frame // channels
        elif name == b"data":
            break
        start += size + size % 2
    left = len(content) - start
    is_unknown = not size or (size > left and size & _UNKNOWN_SIZE == _UNKNOWN_SIZE)
    size = long_size or (left - left % frame if is_unknown else size)
    if size > left or size % frame:
        raise damaged(f"it has {left:,} of its {size:,} bytes of sound")
    if long_size:
        return content, width
    whole, data = (struct.pack(f"{order}I", count) for count in (start + size - 8, size))
    return b"".join(
        [content[:4], whole, content[8 : start - 4], data, content[start:][:size]]
    ), width
