"""Names for the array types in use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
Digits = NDArray[np.bytes_]  # numbers as text, since a double would round them
