"""Pieces of HTML. Every text that they are given is escaped."""

from collections.abc import Iterable, Sequence

from cpsched.report.svg import escaped

_ROWS_UNROLLED = 40


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escaped(text)}</p>' if text else ""


def section(name: str, title: str, text: str, body: str) -> str:
    return f'<section id="{name}"><h2>{escaped(title)}</h2>{paragraph(text)}\n{body}\n</section>'


def bullets(items: Sequence[object], style: str = "") -> str:
    listed = "".join(f"<li>{escaped(item)}</li>" for item in items)
    return f'<ul class="{style}">{listed}</ul>' if items else ""


def cells(texts: Iterable[object], tag: str = "td") -> str:
    return "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in texts)


def table_of(header: Iterable[object], rows: Iterable[str]) -> str:
    """`rows` are markup."""
    head, body = cells(header, "th"), "\n".join(rows)
    parts = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    style = "scroll long" if body.count("\n") > _ROWS_UNROLLED else "scroll"
    return f'<div class="{style}"><table>{parts}</table></div>'


def table(rows: Sequence[Sequence[object]]) -> str:
    return table_of(rows[0], (f"<tr>{cells(row)}</tr>" for row in rows[1:]))
