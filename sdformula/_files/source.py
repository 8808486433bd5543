"""A file's bytes, unpacked, and its format, told by its content rather than its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from .._arguments import listing, suggestion
from .._errors import ArgumentError, DataError
from . import options

_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d(1AY|\x17rE)": bz2, rb"\xfd7zXZ\0": lzma}
_FORMATS = {
    rb"PK\x03\x04": "xlsx",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1\x15": "parquet",
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01[^\t\n\r]": "stata",
}
_FOREIGN = {
    rb"\$FL[23]": "an SPSS file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file",
    rb"RD[AX][23]\n|X\n\0\0": "an R data file",
    rb"ARROW1": "a Feather file",
    rb"%PDF": "a PDF document",
    rb"SQLite format": "an SQLite database",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
}
_SUPPORTED = "Save the table as CSV, Stata, Excel (.xlsx) or Parquet."


def load(path: Any) -> tuple[bytes, str]:
    """The content, and one of "text", "stata", "xlsx", "xls" and "parquet"."""
    content = _read(path)
    try:
        content = _unpacked(content)
    except DataError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, *_UNPACKING_ERRORS) as error:
        raise DataError(f"The file cannot be unpacked; it may be damaged: {error}") from error
    for signature, what in _FOREIGN.items():
        if re.match(signature, content[:1024]):
            raise DataError(f"The file is {what}, which sdformula does not read. {_SUPPORTED}")
    kinds = (kind for signature, kind in _FORMATS.items() if re.match(signature, content))
    return content, next(kinds, "text")


_UNPACKING_ERRORS = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _read(path: Any) -> bytes:
    if isinstance(path, io.BufferedIOBase):
        return _limited(path)
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be a file's path; got {type(path).__name__}.")
    name = os.fsdecode(path)
    if re.match(r"\w\w+://", name):
        raise DataError(f"{name!r} is an address, not a file. Download it first.")
    file = Path(os.path.expanduser(name))
    try:
        _check_bytes(file.stat().st_size)
        with file.open("rb") as stream:
            return _limited(stream)
    except FileNotFoundError:
        near = suggestion(file.name, os.listdir(file.parent)) if file.parent.is_dir() else ""
        raise DataError(f"There is no file {name!r:.200}.{near}") from None
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"Cannot open {name!r:.200}: {reason}.") from error


def _limited(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    # Pipes and compressed files do not say how much they hold.
    content = io.BytesIO()
    while piece := stream.read(1 << 24):
        _check_bytes(content.tell() + len(piece))
        content.write(piece)
    return content.getvalue()


def _check_bytes(size: int) -> None:
    if size > options.MAX_BYTES:
        raise DataError(
            f"The file holds more than {options.MAX_BYTES:,} bytes, which is the limit. Save only "
            "the columns you need, or load it yourself and pass the data frame."
        )


def _unpacked(content: bytes) -> bytes:
    for signature, module in _PACKED.items():
        if re.match(signature, content):
            with module.open(io.BytesIO(content)) as stream:
                content = _limited(stream)
            break
    # Twice, since a workbook is itself a zip archive and may lie inside one.
    for _ in range(2):
        if content.startswith(b"PK\x03\x04"):
            content = _unzipped(content)
    return content


def _unzipped(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return content
        if {"mimetype", "[Content_Types].xml"} & set(names):
            raise DataError(f"The file is a document that sdformula does not read. {_SUPPORTED}")
        files = [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", name)]
        if len(files) != 1:
            raise DataError(
                f"The zip archive holds {len(files)} files ({listing(files)}); unpack the one "
                "that you want."
            )
        with archive.open(files[0]) as stream:
            return _limited(stream)
