"""Rewrites a table unchanged, except for new numbers in some columns (--keep-columns)."""

from collections.abc import Sequence

from gmcc_cli.io.tables.layout import Layout
from gmcc_cli.io.tables.lines import restored


class TableForm:
    def __init__(self, layout: Layout, head: bytes, columns: Sequence[int]) -> None:
        self.head = restored(head)
        self._dialect, self._count = layout.dialect, layout.cell_count
        self._places = [2 * column + 1 for column in columns]

    def filled(self, lines: Sequence[str], numbers: Sequence[str]) -> bytes:
        text = "".join(map(self._line, lines, numbers))
        return restored(text.encode(errors="surrogateescape"))

    def _line(self, line: str, numbers: str) -> str:
        dialect = self._dialect.fitted_to(line, self._count)
        pieces = dialect.pieces(line)
        while len(pieces) <= max(self._places):
            pieces[-1:-1] = [dialect.separator * (len(pieces) > 1), ""]
        for place, number in zip(self._places, numbers.split(","), strict=True):
            pieces[place] = self._cell(pieces[place], number)
        return "".join(pieces) + "\n"

    def _cell(self, old: str, number: str) -> str:
        """The number in the old cell's format. A missing sample keeps its old marker."""
        dialect, bare = self._dialect, old.strip(" \"'")
        if number == "nan" and dialect.kinds([bare]) != ["number"]:
            return old
        if dialect.decimal == ",":
            number = number.replace(".", ",")
        if old.lstrip().startswith('"') or dialect.separator in number:
            number = f'"{number}"'
        return old[: len(old) - len(old.lstrip())] + number
