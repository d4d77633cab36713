"""Numbers, names and tables as plain text, for the terminal, the page and the plots."""

import unicodedata
from collections.abc import Sequence

# Control characters, and those that reorder the text around them.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_BIDI_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def printable(text: object) -> str:
    """The text as typed, but with what a terminal would obey spelt out as an escape."""
    return "".join(
        ascii(letter)[1:-1]
        if letter in _BIDI_CONTROLS or unicodedata.category(letter) in _UNSAFE_CATEGORIES
        else letter
        for letter in str(text)
    )


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: max(most - 1, 1)] + "…"


def number(value: float | None, digits: int = 7) -> str:
    if value is None:
        return "-"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:.0f}"
    return f"{round(value, 9) + 0.0:.{digits}g}"


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    return "<0.01 %" if 1e-12 < share < 1e-4 else f"{100 * share:.2f} %"


def date(text: str | None) -> str:
    return "-" if text is None else str(text).replace("T", " ").removesuffix(":00")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)


def table(rows: Sequence[Sequence[object]], left: int = 1) -> list[str]:
    """Aligned lines. The first `left` columns hold text, and the rest figures."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(_width, column)), 40) for column in zip(*cells, strict=True)]

    def padded(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return cell + space if index < left else space + cell

    return ["  ".join(padded(*pair) for pair in enumerate(row)).rstrip() for row in cells]
