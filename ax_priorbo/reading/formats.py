"""Tell a file's format from its first bytes, and unpack it if it is compressed."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow

from ax_priorbo.reading.size import check_bytes

TEXT, JSON, WORKBOOK, PARQUET = "text", "JSON", "spreadsheet", "Parquet"
NPZ, NPY, MATLAB = "NumPy archive", "NumPy array", "MATLAB"
MDF, TDMS, MODELICA = "MDF", "TDMS", "Modelica result"
HEAD_BYTES = 1024

_Found = TypeVar("_Found")
_ZIP = b"PK\x03\x04"
_READABLE = {
    rb"PAR1": PARQUET,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": WORKBOOK,
    rb"\x93NUMPY": NPY,
    rb"(?:MDF {5}|UnFinMF )\d\.\d": MDF,
    rb"TDSm.\x00": TDMS,
    rb".{16}\x07\x00\x00\x00Aclass\x00": MODELICA,
    rb".{124}(?:\x00\x01IM|\x01\x00MI)": MATLAB,
}
_JSON = rb'(?:\xef\xbb\xbf)?(?:(?://|```)[^\n]*\n)*\s*(?:(?:\[\s*)?\{\s*"|\[\s*\[\s*["\d-])'
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
    rb"\x28\xb5\x2f\xfd": ("Zstandard", lambda file: pyarrow.CompressedInputStream(file, "zstd")),
}
_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it, and pass the table's own file."
_FOREIGN = {
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "Save it with save(..., '-v7'), or use writetable."),
    rb"\x89HDF": ("an HDF5 or NetCDF-4 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which could run code if it were opened",
        "If you trust it, load it yourself and export the table as CSV or Parquet.",
    ),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "Export the table as Parquet or CSV."),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb"RD[ABX][23]\n|[AX]\n\x00\x00\x00[\x02\x03]": ("an R data file", "Use write.csv."),
    rb"TDSh.\x00": ("the index of a TDMS file", "Pass the .tdms file beside it."),
    rb"(?:\x33|\x00)\x00\x00\x00.{8}[\x00\x01]\x00\x00\x00.\x00\x00\x00(?!Aclass)[A-Za-z]": (
        "a MATLAB 4 file",
        "Save it with save(..., '-v7'), or as CSV.",
    ),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": ("an image", _EXPORT),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": ("a 7z, RAR or tar archive", _UNPACK),
}
_FOREIGN_TEXT = {
    rb"Title:.*\nPlotname:.*\nFlags:": ("a SPICE raw file", "Export the data as text."),
    rb"%PDF-\d\.\d": ("a PDF document", "Export the table as CSV from the program that made it."),
    rb"<stata_dta><header>": ("a Stata file", _EXPORT),
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)\b": ("XML or HTML", _EXPORT),
    rb"\{\\rtf": ("a rich text document", "Save it as plain text."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch its content with git lfs pull."),
}
_FOREIGN_MEMBERS = {
    "word/document.xml": ("a Word document", "Copy the table into a spreadsheet."),
    "Index/Document.iwa": ("an Apple Numbers document", _EXPORT),
    "/data.pkl": ("a PyTorch file, which holds a pickle", _EXPORT),
}


def format_of(head: bytes, path: Path) -> str:
    """Return the format of a file that starts so. One that cannot be read is named and refused."""
    text = re.sub(rb"^\xff\xfe|^\xfe\xff|\0", b"", head)  # as in UTF-16
    # A table's first name may be any signature, such as PAR1, so the rest must be binary too.
    binary = head if _CONTROL.search(head) else b""
    if foreign := _match(_FOREIGN, binary) or _match(_FOREIGN_TEXT, text):
        raise ValueError(f"{path} is {foreign[0]}. That format is not read. {foreign[1]}")
    if _match(_COMPRESSIONS, head):
        raise ValueError(f"{path} is compressed twice. {_UNPACK}")
    if head.startswith(_ZIP) and re.match(rb".{30}[^\0]*\.npy", head, re.DOTALL):
        return NPZ
    return _match(_READABLE, binary) or (JSON if re.match(_JSON, text) else TEXT)


def _match(signatures: dict[bytes, _Found], head: bytes) -> _Found | None:
    return next((found for s, found in signatures.items() if re.match(s, head, re.DOTALL)), None)


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], str | None]]:
    """Yield the file's content as a stream, and its compression if it has any."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(0)
        name, opener = _match(_COMPRESSIONS, head) or (None, None)
        if head.startswith(_ZIP) and (member := _only_member(path)):
            name, opener = "zip", partial(_member, name=member)
        if opener is None:
            yield file, None
            return
        try:
            with opener(file) as stream:
                yield stream, name
        except (
            EOFError,
            OSError,
            RuntimeError,
            lzma.LZMAError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{path} cannot be unpacked as a {name} file ({error}). Copy it again, or unpack "
                "it yourself."
            ) from error


@contextmanager
def _member(file: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(file) as archive, archive.open(name) as member:
        yield member


def _only_member(path: Path) -> str | None:
    """Return the one file in a zip archive, or None if the archive is itself a format."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if not m.is_dir()]
    except zipfile.BadZipFile:
        return None
    check_bytes(sum(member.file_size for member in members), path)
    names = [m.filename for m in members if not m.filename.startswith("__MACOSX/")]
    for ending, (kind, remedy) in _FOREIGN_MEMBERS.items():
        if any(name.endswith(ending) for name in names):
            raise ValueError(f"{path} is {kind}. That format is not read. {remedy}")
    if {"[Content_Types].xml", "mimetype"} & {*names} or all(n.endswith(".npy") for n in names):
        return None
    if len(names) > 1:
        raise ValueError(f"{path} is a zip archive of {len(names)} files. {_UNPACK}")
    return names[0]
