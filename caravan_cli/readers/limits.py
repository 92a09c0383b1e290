"""How large an input may be, packed and unpacked."""

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MAX_SAMPLES

MAX_BYTES = 4 << 30
MAX_VALUES = 10 * MAX_SAMPLES
TOO_LARGE = f"it is larger than {MAX_BYTES >> 30} GiB; split it into parts."
# Measured data shrink 2 to 20 times. Past this size, a far higher ratio can only be a bomb.
_BOMB_BYTES, _BOMB_RATIO = 32 << 20, 100


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > MAX_BYTES:
        raise CaravanError(f"unpacked, {TOO_LARGE}")
    if unpacked > max(_BOMB_BYTES, _BOMB_RATIO * packed):
        raise CaravanError(
            f"it unpacks to over {_BOMB_RATIO} times its size, which is not plausible for "
            "measured data; if you trust it, save it without compression."
        )


def check_count(samples: int, values: int) -> None:
    if samples > MAX_SAMPLES or values > MAX_VALUES:
        raise CaravanError(
            f"it claims {values:,} values, past the limit of {MAX_SAMPLES:,} samples "
            f"and {MAX_VALUES:,} values; split it into parts."
        )
