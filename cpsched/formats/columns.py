"""Which column of a table is which."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from cpsched.formats.cells import ends_in_number
from cpsched.formats.headers import JOB_IDS, Header, Vocabulary, plain, split_unit
from cpsched.formats.options import ReadOptions
from cpsched.formats.sheets import Sheet, tidied
from cpsched.problem.errors import InputError, shown

_HEADER_WITHIN = 30
# Of several columns for one of these, the likeliest is taken. For any other key that is an error.
_MAY_REPEAT = ("job", "part", "operation", "step_name", "machine", "resource", "priority", "status")
_LATER_WORDS = ("run", "minutes", "hours", "cycletime", "unittime", "standardtime", "lotsize")


def meaning(cell: Any, vocabulary: Vocabulary, options: ReadOptions) -> tuple[Header, bool]:
    """A header as the vocabulary should see it, and whether --column said so."""
    own = split_unit(cell)
    for header, said in (options.columns or {}).items():
        spellings = plain(header) and own.word == plain(header) and "(" not in header
        if spellings or tidied(header).casefold() == str(cell).casefold():
            told = split_unit(said)
            if told.word in vocabulary or said == "ignore":
                return told._replace(
                    unit=told.unit or own.unit, clock=told.clock or own.clock
                ), True
    return own, False


def keys_in(cells: Sequence[Any], vocabulary: Vocabulary, options: ReadOptions) -> set[str]:
    words = (meaning(cell, vocabulary, options)[0].word for cell in cells if cell is not None)
    return {vocabulary[word] for word in words if word in vocabulary}


def find_header(
    sheet: Sheet, vocabulary: Vocabulary, required: Collection[str], options: ReadOptions
) -> int | None:
    """The index of the row that has the required columns, and the most known ones."""
    best, most = None, 0
    for index, (_, cells) in enumerate(sheet.rows[:_HEADER_WITHIN]):
        keys = keys_in(cells, vocabulary, options)
        if keys >= set(required) and len(keys) > most:
            best, most = index, len(keys)
    return best


def likely_header(sheet: Sheet, vocabulary: Vocabulary, options: ReadOptions) -> int:
    """For a table with few known columns: the first row that is about as wide as any."""
    widths = [sum(cell is not None for cell in row) for _, row in sheet.rows[:_HEADER_WITHIN]]
    known = find_header(sheet, vocabulary, (), options)
    wide = next((index for index, width in enumerate(widths) if width >= 0.7 * max(widths)), 0)
    return wide if known is None else min(known, wide) if widths[known] > 1 else wide


class Columns:
    """`index` has each key's column, and `others` the columns that lost to it."""

    def __init__(
        self,
        header: Sequence[Any],
        rows: Sequence[tuple[int, list[Any]]],
        vocabulary: Vocabulary,
        options: ReadOptions,
    ) -> None:
        self._header, self._rows, self._keys = header, rows, set(vocabulary.values())
        rank = {word: position for position, word in enumerate(vocabulary)}
        read = {i: meaning(cell, vocabulary, options) for i, cell in enumerate(header) if cell}
        self.headers = {index: own for index, (own, _) in read.items()}
        self.told = {index for index, (_, told) in read.items() if told}
        self.index: dict[str, int] = {}
        self.others: dict[str, list[int]] = {}
        for index in sorted(read, key=lambda i: (i not in self.told, rank.get(read[i][0].word, 0))):
            if key := vocabulary.get(self.headers[index].word):
                self._take(key, index)
        self._tell_steps_from_names()
        self._tell_machines_from_groups()
        self._tell_ids_from_names()

    def word(self, key: str) -> str | None:
        return self.headers[self.index[key]].word if key in self.index else None

    def cells(self, index: int) -> Iterator[Any]:
        return (row[index] if index < len(row) else None for _, row in self._rows)

    def _take(self, key: str, index: int) -> None:
        first, word = self.index.setdefault(key, index), self.headers[index].word
        if first == index:
            return
        yields = (key in _MAY_REPEAT or word in _LATER_WORDS) and word != self.headers[first].word
        if index in self.told or not (yields or first in self.told):
            raise InputError(
                f"the columns {shown(self._header[first])} and {shown(self._header[index])} both "
                f"give the {key}; remove one, or add --column "
                f"{shown(f'{self._header[index]}=ignore')}"
            )
        self.others.setdefault(key, []).append(index)

    def _move(self, key: str, index: int, new_key: str) -> None:
        if new_key not in self.index:
            self.others[key].remove(index)
            self.index[new_key] = index

    def _is_numbered(self, index: int) -> bool:
        return all(cell is None or ends_in_number(cell) for cell in self.cells(index))

    def _tell_steps_from_names(self) -> None:
        for index in list(self.others.get("operation", ())):
            first = self.index["operation"]
            if first not in self.told and self._is_numbered(index) > self._is_numbered(first):
                self.others["operation"][self.others["operation"].index(index)] = first
                self.index["operation"], index = index, first
            if not self._is_numbered(index):
                self._move("operation", index, "step_name")

    def _tell_machines_from_groups(self) -> None:
        for index in list(self.others.get("machine", ())):
            word = self.headers[index].word
            if word.startswith("resource") and "needs" in self._keys:
                self._move("machine", index, "needs")
            elif word.startswith(("workcent", "machinegroup", "machinetype")):
                self._move("machine", index, "group")
            elif word in ("machinename", "name"):
                self._move("machine", index, "machine_name")

    def _tell_ids_from_names(self) -> None:
        """Where each name has one id, the name stays the job's, as it always was."""
        first = self.index.get("job", -1)
        for index in list(self.others.get("job", ())):
            own, word = self.word("job"), self.headers[index].word
            if own in ("jobname", "name") and word in (*JOB_IDS, "id") and first not in self.told:
                if not self._splits(first, index):
                    self._move("job", index, "job_id")
                elif word != "id" or not self._names_have_routes(first):
                    self.others["job"].remove(index)
                    self.index |= {"job": index, "title": first}
            elif word in ("jobname", "name", "ordername"):
                self._move("job", index, "title")
            elif word in ("task", "activity") and "operation" not in self.index:
                self._move("job", index, "step_name")

    def _splits(self, column: int, other: int) -> bool:
        pairs = {
            p for p in zip(self.cells(column), self.cells(other), strict=True) if None not in p
        }
        return len(pairs) > min(len({name for name, _ in pairs}), len({own for _, own in pairs}))

    def _names_have_routes(self, column: int) -> bool:
        """Then a column called id may just count the rows."""
        step = self.index.get("operation", self.index.get("machine"))
        pairs = [] if step is None else list(zip(self.cells(column), self.cells(step), strict=True))
        return bool(pairs) and len(set(pairs)) == len(pairs)

    def splits_jobs(self) -> list[int]:
        """Columns of ids that were not taken, though they tell some of the jobs apart."""
        ids = (index for index in self.others.get("job", ()) if self.headers[index].word in JOB_IDS)
        return [index for index in ids if self._splits(self.index["job"], index)]
