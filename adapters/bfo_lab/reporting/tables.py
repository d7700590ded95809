"""One table, written for the terminal, a spreadsheet or a page. Text stays text in each."""

import csv
import html
from pathlib import Path
from typing import Any, NamedTuple


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Any]]

    def text(self) -> str:
        """Aligned, and also valid Markdown."""
        cells = [[_printable(shown(cell)) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = (" | ".join(map(str.ljust, row, widths)) for row in cells)
        return "\n".join([_printable(self.title), "", *(f"| {line} |" for line in lines)])

    def html(self) -> str:
        textual = [
            any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.header))
        ]

        def line(row: list[Any], tag: str) -> str:
            cells = (
                f"<{tag}{' class=text' * is_text}>{html.escape(_for_a_page(cell))}</{tag}>"
                for cell, is_text in zip(row, textual, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = [line(self.header, "th"), *(line(row, "td") for row in self.rows)]
        return (
            f"<h2>{html.escape(self.title)}</h2>\n<div><table>\n"
            + "\n".join(lines)
            + "\n</table></div>"
        )

    def write_csv(self, path: str | Path) -> None:
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(
                [self.header, *([_inert(c) for c in row] for row in self.rows)]
            )


def shown(cell: Any) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{cell:.3g}" if 0 < abs(cell) < 1e-3 or abs(cell) > 1e7 else f"{cell:.8g}"
    return str(cell)


def _for_a_page(cell: Any) -> str:
    """Every measured number in one form, so that a column can be read down."""
    return f"{cell:.3e}" if isinstance(cell, float) else shown(cell)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text).replace("|", "\\|")


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and (
        cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r")
    )
    return f"'{cell}" if risky else cell
