"""Reading files within the limits, and writing them whole or not at all."""

import errno
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cpsched.problem import limits
from cpsched.problem.errors import InputError, shown

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"')


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {_reason(error)}; check the path") from None
    if too_large or len(content) > limit:
        raise InputError(f"is past the limit of {limit // 2**20} MB; split the problem")
    return content


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def parse_json(text: str) -> Any:
    # Brackets inside names can hide or fake depth, so strings go before a file is refused for it.
    if _depth(text) > limits.NESTING and _depth(_STRING.sub("", text)) > limits.NESTING:
        raise InputError(f"is nested past the limit of {limits.NESTING} levels; flatten it")
    try:
        return json.loads(text, object_pairs_hook=_without_duplicates)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "look for a missing or extra comma, quote or bracket"
        ) from None
    except RecursionError:
        raise InputError(
            f"is nested past the limit of {limits.NESTING} levels; flatten it"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("holds a number with too many digits; shorten it") from None


def _depth(text: str) -> int:
    brackets = np.frombuffer(
        text.encode("utf-8", "ignore").translate(None, _NOT_BRACKETS), np.uint8
    )
    opens = ((brackets == ord("[")) | (brackets == ord("{"))).astype(np.int8)
    return int(np.cumsum(2 * opens - 1, dtype=np.int32).max(initial=0))


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                owner = f" in {shown(record['name'])}" if "name" in record else ""
                raise InputError(f"the key {shown(key)} stands twice{owner}; keep one")
            seen.add(key)
    return record


def json_text(document: dict[str, Any]) -> str:
    """A line for each key, and for each item of a list: readable, and quick to write."""

    def compact(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    def block(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]"
        return compact(value)

    return "{\n" + ",\n".join(f" {compact(k)}: {block(v)}" for k, v in document.items()) + "\n}\n"


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Gives the file behind any links, and names it in the message of any failure inside."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        yield Path(os.path.realpath(path))
    except OSError as error:
        mend = "free some space" if error.errno in _NO_SPACE else "choose another path"
        if isinstance(error, PermissionError) and os.path.isfile(path):
            mend = f"close it if it is open, or {mend}"
        raise InputError(f"{path}: cannot be written: {_reason(error)}; {mend}") from None


def check_writable(path: Path) -> None:
    with writing(path) as target:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError("the file is read-only")
        if not _is_stream(path):
            (probe := _beside(target)).touch(exist_ok=False)
            probe.unlink()


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader, or a crash, sees the old file or the new one, and never a part."""
    data = content.encode() if isinstance(content, str) else content
    with writing(path) as target:
        if _is_stream(path):
            path.write_bytes(data)
            return
        draft = _beside(target)
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
