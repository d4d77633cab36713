"""From bytes to text, for files as people save them."""

import codecs
import re
from collections.abc import Callable

from cpsched.problem.errors import InputError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A legacy file is read in the first code page that makes it one language's text.
_ALPHABETS = (
    ("cp1252", "äöüßé"),
    ("cp1252", "àâæçéèêëîïôœùûü"),
    ("cp1252", "áéíóúüñ¿¡àèìòùãõâêôçºª"),
    ("cp1252", "åäöæøé"),
    ("cp1254", "çğıİöşüâîû"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áčďéěíňóřšťúůýžľĺôäŕ"),
    ("cp1250", "áéíóöőúüű"),
)
_SYMBOLS = "\xa0€£°±µ²§©®\xd7\u2013\u2014\u2018\u2019\u201c\u201d…"


def decode(content: bytes, encoding: str | None, note: Callable[[str], None]) -> str:
    name = encoding or _detected(content, note)
    try:
        text = content.decode(name).lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise InputError(f"unknown encoding {shown(name)}; use a name such as cp1252") from None
    except UnicodeError:
        raise InputError(f"is not {name} text; name its encoding with --encoding") from None
    if "\0" in text:
        raise InputError("is not a text file; save it as CSV, xlsx or JSON")
    if not text.strip():
        raise InputError("is empty; give a file with content")
    return text


def _detected(content: bytes, note: Callable[[str], None]) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        name = _code_page(content)
        note(f"The file is not Unicode, and was read as {name}; --encoding names another.")
        return name
    return "utf-8"


def _code_page(content: bytes) -> str:
    high = content.translate(None, bytes(range(128)))
    whole_words = re.findall(rb"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{3,}(?![A-Za-z])", content)
    if sum(map(len, whole_words)) > 0.7 * len(high):
        return "cp1251"
    distinct = bytes(set(high))
    for name, letters in _ALPHABETS:
        if set(distinct.decode(name, "replace")) <= set(letters + letters.upper() + _SYMBOLS):
            return name
    # Runs of such bytes are a multi-byte code page, or UTF-8 with a stray byte in it.
    if sum(map(len, re.findall(rb"[\x80-\xff]{2,}", content))) > 0.5 * len(high):
        raise InputError("its encoding is not clear; save it as UTF-8, or name it with --encoding")
    return "cp1252"
