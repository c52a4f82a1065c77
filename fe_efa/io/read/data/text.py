"""Text files as people and their programs save them."""

import codecs
from pathlib import Path

from fe_efa.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, what: str) -> None:
    """Raise unless the path is a non-empty file. `what` names it in the message."""
    if not path.is_file():
        raise InputError(f"{what} {path} {'is not a file' if path.exists() else 'does not exist'}")
    if not path.stat().st_size:
        raise InputError(f"{what} {path} is empty")


def read_text(path: Path, what: str, most: int) -> str:
    """The text of a file of at most `most` bytes in any common encoding, with Unix line ends."""
    require_file(path, what)
    if path.stat().st_size > most:
        raise InputError(f"{what} {path} is larger than the limit of {most // 2**20} MiB")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{what} {path} cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{what} {path} is not valid {encoding}: is it cut short?") from None
        # Keys and numbers are ASCII, so a legacy code page can change only names and comments.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{what} {path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
