"""Text in any usual encoding, as UTF-8 with plain line ends."""

import codecs
import locale
import re
from collections.abc import Iterator
from contextlib import suppress

from torchheat.errors import InputError
from torchheat.io.east_asian import plausible_pages

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp1253",
    "cp1254",
)
_OTHER_PAGES = ("cp1255", "cp1256", "cp1257", "cp874", "cp850", "cp866", "mac_roman")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 1 << 20  # bytes searched for lines that are not ASCII
_WORDS_SAMPLE = 20_000  # bytes of those whose language is judged
_BINARY = 1 / 50  # the share of control bytes above which a file is no text; random bytes have 1/10
_HEAD = 512  # bytes that show a file's kind: more than any signature, and some rows of text


def encodings_of(data: bytes, given: str | None = None) -> Iterator[str]:
    """The encodings that `data` may be in, likeliest first.

    Unicode gives one. A code page leaves no mark in the file, so the caller takes the first that
    yields the names it is looking for. One that the user has `given` comes first.
    """
    if wide := _wide_encoding(data):
        yield wide
        return
    head = data[:_HEAD].rstrip(b"\0")
    if len(_CONTROL.findall(head)) > len(head) * _BINARY:
        raise InputError("this is neither text nor a binary format that is read")
    if data.isascii() or data.startswith(codecs.BOM_UTF8) or _decodes(data, "utf-8"):
        yield "utf-8"
        return
    sample = b"\n".join(line for line in data[:_SAMPLE].splitlines() if not line.isascii())
    pages = [page for page in _WINDOWS_PAGES + _OTHER_PAGES if _decodes(sample, page)]
    text = sample.decode(errors="replace")
    if sum(char > "\x7f" for char in text) > 4 * text.count("\ufffd"):  # but for a stray byte
        yield "utf-8"
    yield from [given] if given else ()
    # On Windows, a file is most likely in the code page of the machine that reads it.
    local = locale.getencoding().replace("cp936", "gbk")
    yield from plausible_pages(sample[:_WORDS_SAMPLE], local)
    if local in pages:
        yield local
    yield from (page for page in pages if re.search("[℃℉]", sample.decode(page, "replace")))
    # Lone accents and degree signs are too little for statistics, and are nearly always Western.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[A-Za-z\x80-\xff]{2,}", sample[:_WORDS_SAMPLE]))
        best = from_bytes(words, cp_isolation=list(_WINDOWS_PAGES)).best()
        pages = ([best.encoding] if best else []) + pages
    yield from dict.fromkeys(pages)


def to_utf8(data: bytes, encoding: str) -> bytes:
    """Recode, ending lines with a line feed and dropping the marks at the file's two ends."""
    if encoding != "utf-8":
        data = data.decode(encoding, "replace").encode()
    if b"\xef" in data:  # files joined end to end have a byte-order mark each
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\0\x1a")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and separator.
    even, odd = data[0:_HEAD:2], data[1:_HEAD:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder(encoding)().decode(data)
        return True
    return False
