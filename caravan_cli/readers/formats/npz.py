"""Read NumPy's NPZ archives of named arrays."""

from functools import partial

from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats import npy
from caravan_cli.readers.formats.archive import members
from caravan_cli.readers.formats.variables import Variable, blocks_of


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each numeric array."""
    variables = []
    for name, member in members(content):
        if name.endswith(".npy"):
            shape, dtype = npy.read_header(member)[:2]
            if (npy.holds_numbers(dtype) or dtype.kind == "M") and min(shape, default=1) > 0:
                load = partial(npy.read_array, member)
                variables.append(Variable(name.removesuffix(".npy"), shape, load))
    return blocks_of(variables, options)
