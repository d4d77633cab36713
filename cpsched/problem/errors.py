"""The errors that cpsched raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

WARNING = "Warning: "  # begins a note that may mean a wrong plan


class InputError(ValueError):
    """Bad input or an unsupported request. The message names the place and the mend."""


class UnworkableError(InputError):
    """Sequences that were read well, and that no schedule can follow."""


class CertificateError(RuntimeError):
    """A bound contradicts a known schedule: a fault in cpsched or in the solver.

    `result` has the best schedule that was found, if any, with no bound but 0.
    """

    result: Any = None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def warnings_first(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(dict.fromkeys(notes), key=lambda note: not note.startswith(WARNING)))


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(values: Iterable[object], most: int = 12) -> str:
    texts = list(map(shown, values))
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The mend for an unknown name: its nearest neighbour, or the choices."""
    choices = list(known)
    if not choices:
        return "the problem has none, so add it first"
    close = difflib.get_close_matches(str(word)[:200], choices[:2000], n=1)
    if close:
        return f"did you mean {shown(close[0])}?"
    some = ", ".join(choice[:40] for choice in choices[:24])
    return f"use one of: {some}{', ...' if len(choices) > 24 else ''}"
