"""Apply `--missing`, which declares the numbers that mark a missing value."""

from collections.abc import Iterable

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.readers.text.cells import any_number


def without_codes(
    values: Floats, codes: Iterable[str | float], as_written: Floats | None = None
) -> Floats:
    """Return the values with NaN for each code, even if the file stored it as a 32-bit float.

    If the values were converted to one unit, a code is sought among the numbers `as_written`.
    """
    numbers = [any_number(code) if isinstance(code, str) else code for code in codes]
    exact = np.array([number for number in numbers if number is not None], np.float64)
    with np.errstate(over="ignore"):
        single = exact.astype(np.float32)
    is_code = np.isin(
        values if as_written is None else as_written, np.append(exact, single[np.isfinite(single)])
    )
    return np.where(is_code, np.nan, values) if is_code.any() else values
