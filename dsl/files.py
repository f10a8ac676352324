"""The one place where users' files are opened and decoded."""

import codecs
import contextlib
import re
import unicodedata
from pathlib import Path

from epika.dsl import limits
from epika.dsl.diagnostics import Code, Source, Span, error

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")


def read_bytes(path: Path, limit: int, span: Span | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as fault:
        reason = getattr(fault, "strerror", None) or fault
        raise error(Code.FILE, f"cannot read {path}: {reason}", span) from None
    if len(content) > limit:
        raise error(Code.LIMIT, f"{path} is larger than the limit of {limit // 10**6} MB", span)
    return content


def decode(content: bytes, name: str, span: Span | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    try:
        text = content.decode(wide) if (wide := _wide_encoding(content)) else _narrow(content)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        message = f"{name} is not a text file in an encoding that Epika knows"
        raise error(Code.FILE, message, span, "if it is the right file, save it as UTF-8")
    return tidy(text)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _narrow(content: bytes) -> str:
    """Decode UTF-8 in which a few letters may be Windows-1252. If most are, decode it all as Windows-1252."""
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    text, sound = content.decode("utf-8", "surrogateescape"), content.decode("utf-8", "ignore")
    strays, letters = len(text) - len(sound), len(sound) - len(sound.encode("ascii", "ignore"))
    if letters <= strays and not content.startswith(codecs.BOM_UTF8):
        return content.decode("cp1252")
    return _STRAY.sub(lambda found: found[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)


def tidy(text: str) -> str:
    """Normalise line ends to LF and accented letters to NFC, and remove byte-order marks."""
    for ending in ("\r\r\n", "\r\n", "\r", "\u2028", "\u2029", "\x85"):
        text = text.replace(ending, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def read_source(path: Path, name: str | None = None) -> Source:
    name = name or str(path)
    return Source(name, decode(read_bytes(path, limits.MODEL_BYTES), name), path.absolute().parent)
