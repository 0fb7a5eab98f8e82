"""Turn a text file's bytes into text."""

import codecs
import re
import warnings
from pathlib import Path

from charset_normalizer import from_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_SAMPLE_BYTES, _SAMPLE_LINES = 4096, 200
_REMEDY = "Name its encoding, such as encoding='cp1252', or save it as 'CSV UTF-8'."


def decode(path: Path, encoding: str | None) -> tuple[str, str]:
    """Return the file's text and encoding. A guessed code page gets a warning."""
    return decode_bytes(path.read_bytes(), path, encoding)


def decode_bytes(raw: bytes, path: Path, encoding: str | None) -> tuple[str, str]:
    """Do as `decode`, for content that has been read already."""
    encoding = encoding or _unicode_form(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"Unknown encoding {encoding!r} for {path}. {_REMEDY}") from error
    except UnicodeDecodeError as error:
        if encoding is None and b"\0" in raw:
            raise _binary(path) from error
        if encoding is not None or _is_mostly_utf8(raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{path}, line {line} is not {encoding or 'UTF-8'} text. {_REMEDY}"
            ) from error
        text, encoding = _in_code_page(raw, path)
    if "\0" in text:
        if "\n" in (start := text.partition("\0")[0]) and "".join(start.split()).isprintable():
            line = start.count("\n") + 1
            raise ValueError(f"{path}, line {line} has a NUL character. Remove it, or that line.")
        raise _binary(path)
    return text.removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}").removesuffix(
        "\x1a"
    ), encoding or "utf-8"


def _binary(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not a text file, but in some binary format that is not read. Export the table "
        "as CSV, Excel or Parquet."
    )


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return 2 * text.count("\N{REPLACEMENT CHARACTER}") < beyond_ascii


def _unicode_form(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if b"\0" not in (sample := raw[:_SAMPLE_BYTES]):
        return None
    for encoding, high, low in (("utf_16_le", 1, 0), ("utf_16_be", 0, 1)):
        if not any(sample[high::2]) and all(sample[low::2]):  # Latin letters, in too few words
            return encoding
    best = from_bytes(sample, cp_isolation=["utf_16_le", "utf_16_be"]).best()
    return None if best is None else best.encoding


def _in_code_page(raw: bytes, path: Path) -> tuple[str, str]:
    # Columns of digits say nothing about the language, and would drown the few words.
    telling = [line for line in raw.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    sample = b"\n".join([raw.partition(b"\n")[0][:_SAMPLE_BYTES], *telling])
    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    tied = [
        m for m in matches if m.chaos <= matches[0].chaos and m.coherence >= matches[0].coherence
    ]
    pages = [page for match in tied for page in match.could_be_from_charset]
    page = _WESTERN if _WESTERN in pages or not pages else pages[0]
    try:
        text = raw.decode(page)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is neither UTF-8 nor {page} text. {_REMEDY}") from error
    words = re.split(r'[,;|"\s]+', telling[0].decode(page, errors="replace"))
    example = next((word for word in words if not word.isascii()), words[0])
    warnings.warn(
        f"{path} is not UTF-8, and was read as {page}. If {example!r} is misspelt, pass the right "
        "encoding=; passing any also ends this warning.",
        stacklevel=6,
    )
    return text, page
