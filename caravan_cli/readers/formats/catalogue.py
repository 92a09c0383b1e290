"""Recognise a file's format by its first bytes, and report damaged files."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import shortened

HEAD_BYTES = 4096  # Chosen: the bytes within which a signature must lie.
EXPERIMENT = "bruker-experiment/"  # under which the files of such a folder are packed


@dataclass(frozen=True)
class Format:
    """A format's name, the module that reads it, and a regular expression for its first bytes."""

    name: str
    module: str
    signature: bytes  # a pattern
    is_native: bool = False  # parsed by compiled code that a damaged file can crash


_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT4 = rb"[\x00\x0a\x14\x1e\x28\x32\x33\x01]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]\w*\0"
# In UTF-8, or in the UTF-16 that PowerShell writes.
_JSON = (
    rb'(?:\xef\xbb\xbf|\xff\xfe)?[\s\0]*(?:\{[\s\0]*"|\[[\s\0]*'
    rb'(?:[-\d\[{"]|n\0?u|N\0?a\0?N|I\0?n\0?f\0?i))'
)
FORMATS = (
    Format("NPY", "npy", rb"\x93NUMPY"),
    Format("Bruker NMR", "bruker", rb"PK\x03\x04.{26}" + EXPERIMENT.encode()),
    Format("NPZ", "npz", rb"PK\x03\x04.{26}[^\0\x01]{1,200}?\.npy"),
    Format("workbook", "sheets", rb"PK\x03\x04|\xd0\xcf\x11\xe0", is_native=True),
    Format("MAT", "hdf5", rb"MATLAB 7\.3 MAT-file", is_native=True),
    Format("HDF5", "hdf5", _HDF5, is_native=True),
    Format(
        "MAT", "mat", rb"MATLAB 5\.0 MAT-file|.{124}(?:\0\x01IM|\x01\0MI)|" + _MAT4, is_native=True
    ),
    Format("WAV", "wav", rb"(?:RIFF|RIFX|RF64).{4}WAVE"),
    Format("EDF", "edf", rb"\xffBIOSEMI|0 {7}[^\n]{160}[\d ]\d\D[\d ]\d\D[\dy]{2}[\d ]\d\D"),
    Format("netCDF", "netcdf", rb"CDF[\x01\x02]"),
    Format("TDMS", "tdms", rb"TDSm"),
    Format("WDF", "wdf", rb"WDF1.\0\0\0"),
    Format("OMNIC", "omnic", rb"Spectral Data File\r\n\0"),
    Format("OPUS", "opus", rb"\n\n\xfe\xfe"),
    Format("Parquet", "parquet", rb"PAR1[\x15\x19]", is_native=True),
    Format(
        "SPC", "spc", rb".[KL][\0-\x1f].{21}(?:..[\0\x01]\0|\0\0\0\x01)|.M.[\0\xff][\0\x80]..[A-J]"
    ),
    Format("JCAMP-DX", "jcamp", rb"(?i)(?:\xef\xbb\xbf)?(?:\s|\$\$[^\r\n]*+)*+## *(?:TITLE|JCAMP)"),
    Format("JSON", "json", _JSON),
)


def identify(content: bytes) -> Format | None:
    """Return the format of a file, or None if it has no known signature."""
    head = content[:HEAD_BYTES]
    # HDF5 may start after a block of the user's, of 512 bytes times any power of 2.
    if not head.startswith(b"MATLAB 7.3") and any(
        content.startswith(_HDF5, 512 << k) for k in range(16)
    ):
        head = _HDF5
    return next((form for form in FORMATS if re.match(form.signature, head, re.DOTALL)), None)


def damaged(cause: str) -> CaravanError:
    """Return the error for a damaged file."""
    return CaravanError(f"the file is damaged or cut short ({cause}); copy or export it again.")


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Report any exception raised inside as damage to the file, even a panic of Rust code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (CaravanError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise damaged(shortened(str(error) or type(error).__name__, 80)) from None
