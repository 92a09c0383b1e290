"""Work around the places where Wine differs from Windows. Every process of the tests runs this."""

import _winapi
import time

# Wine 8 aborts in this function. Without it, shutil copies the bytes itself.
del _winapi.CopyFile2

# Dask waits for the clock of Windows to tick 64 times a second, but Wine's is much finer.
_fine_time = time.time
time.time = lambda: int(_fine_time() * 64) / 64
