"""Recognise formats that caravan does not read, so that an error can say how to convert them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.formats.catalogue import HEAD_BYTES

_EXPORT, _UNPACK = "export the signal as CSV or NPY", "unpack it, or pipe it in unpacked"
_COMMENTS = rb"(?:#[^\n]*\n)*"
_WFDB_HEADER = _COMMENTS + rb"[\w-]+ \d+[^\n]*\n" + _COMMENTS + rb"[\w-]+\.dat \d+"
_SIGNATURES = {
    rb"SIMPLE  = +[TF]": ("a FITS file", _EXPORT),
    rb"CDF\x05": ("a 64-bit (CDF-5) netCDF file", "convert it with `nccopy -k nc4`"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it with `h4toh5`"),
    rb"TDSh": ("the index of a TDMS file", "name the .tdms file itself"),
    rb"ABF[ 2]..\0": ("an Axon (ABF) recording", _EXPORT),
    rb"Andor Technology Multi-Channel File": (
        "an Andor SIF file",
        "export it from Solis as ASCII",
    ),
    rb"root\0": ("a ROOT file", "read the branch or histogram with uproot, and save it as NPY"),
    rb"Spectral Exte File": ("an OMNIC series (SRS)", "split it in OMNIC into SPA or CSV files"),
    _WFDB_HEADER: ("a WFDB record", "convert it with `rdsamp -c -p -v -r RECORD` or `mit2edf`"),
    rb"ARROW1\0": ("an Arrow or Feather file", "save it as Parquet"),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\x80[\x02\x03][c(}\]]|\x80[\x04\x05]\x95": ("a Python pickle", _EXPORT),
    rb"%PDF-\d": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a": ("an image", _EXPORT),
    rb"fLaC|OggS\0|ID3[\x02-\x04]|FORM....AIF": (
        "a sound file other than WAV",
        "convert it to WAV",
    ),
    rb"BZh\d1AY": ("packed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with zstd", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive", "unpack it, and name the files in it"),
}
_MARKUP = re.compile(rb"\s*<(?:\?xml|!DOCTYPE|!--|html|[\w:]+\s+xmlns|[\w:]+>\s*<)", re.IGNORECASE)
_KINDS_OF_MARKUP = {
    rb"<(?:indexed)?mzML": "mzML, a kind of XML",
    rb"<mzXML": "mzXML, a kind of XML",
    rb"(?i)<html": "a web page (HTML)",
}


def refuse_unread(content: bytes) -> None:
    """Raise an error if the file has the signature of such a format."""
    for signature, (kind, fix) in _SIGNATURES.items():
        if re.match(signature, content[:HEAD_BYTES], re.DOTALL):
            raise CaravanError(f"it is {kind}, which caravan does not read; {fix}.")


def refuse_wfdb_signals(path: Path) -> None:
    """Refuse the signal file of a WFDB record, which only the header beside it gives away."""
    if path.suffix == ".dat":
        with suppress(OSError), path.with_suffix(".hea").open("rb") as stream:
            header = stream.read(HEAD_BYTES)
            if re.match(_WFDB_HEADER, header) and os.fsencode(path.name) in header:
                refuse_unread(header)


def refuse_other_ole(content: bytes) -> None:
    """Refuse an OLE container that has no stream of an Excel workbook."""

    def has_stream(*names: str) -> bool:
        return any(f"{name}\0".encode("utf-16-le") in content for name in names)

    if has_stream("EncryptedPackage"):
        raise CaravanError("it is protected by a password; save a copy without one.")
    if not has_stream("Workbook", "WORKBOOK", "Book", "BOOK"):
        raise CaravanError(
            "it is an OLE container without a workbook, as Shimadzu's SPC files are; export the "
            "data as text from the program that wrote it. If it should be a workbook, it is "
            "damaged or cut short."
        )


def markup_refusal(content: bytes) -> CaravanError | None:
    """Return the error for an XML or HTML file, or None for any other."""
    head = content[:HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if not _MARKUP.match(head):
        return None
    kind = next((name for mark, name in _KINDS_OF_MARKUP.items() if re.search(mark, head)), "XML")
    return CaravanError(f"it is {kind}, which caravan does not read; {_EXPORT}.")
