"""The limits on the size of an input, before and after unpacking."""

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.settings import MAX_SAMPLES

MAX_BYTES = 4 << 30  # Chosen: the largest input after unpacking.
MAX_VALUES = 10 * MAX_SAMPLES  # Chosen: the most values in all the signals of a file.
TOO_LARGE = f"it is larger than {MAX_BYTES >> 30} GiB; split it into parts."
_BOMB_BYTES = 32 << 20  # Chosen: the unpacked size beyond which the compression ratio is checked.
_BOMB_RATIO = 100  # Chosen: the highest ratio that is accepted; measured data shrink 2 to 20 times.


def check_unpacked(unpacked: int, packed: int) -> None:
    """Raise an error if data would unpack to too many bytes, or by an implausible ratio."""
    if unpacked > MAX_BYTES:
        raise CaravanError(f"unpacked, {TOO_LARGE}")
    if unpacked > max(_BOMB_BYTES, _BOMB_RATIO * packed):
        raise CaravanError(
            f"it unpacks to over {_BOMB_RATIO} times its size, which is not plausible for "
            "measured data; if you trust it, save it without compression."
        )


def check_count(samples: int, values: int) -> None:
    """Raise an error if a file claims too many samples in a signal, or too many values in all."""
    if samples > MAX_SAMPLES or values > MAX_VALUES:
        raise CaravanError(
            f"it claims {values:,} values, past the limit of {MAX_SAMPLES:,} samples "
            f"and {MAX_VALUES:,} values; split it into parts."
        )
