"""A document as Markdown, without its pictures."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bmapq.validation.reports.document import (
    Block,
    Document,
    Facts,
    Heading,
    Listing,
    Table,
    Text,
    one_line,
    printable,
)

_SPECIAL = re.compile(r"[\\`*\[\]<>|$&~#!]|(?<![a-z])_|_(?![a-z])|:(?=//)|(?<=www)\.|^[-+=](?!\d)")


def markdown_text(document: Document) -> str:
    has_chapters = any(isinstance(block, Heading) and block.level == 1 for block in document.blocks)
    parts = [_heading(document.title, document.verdict, 1), _escaped(document.answer)]
    parts += [_block(block, has_chapters) for block in document.blocks]
    return printable("\n\n".join(filter(None, parts))) + "\n"


def _block(block: Block, has_chapters: bool) -> str:
    match block:
        case Heading():
            return _heading(block.text, block.verdict, block.level + has_chapters)
        case Text():
            return _escaped(block.text)
        case Facts():
            return _bullets(block.items)
        case Listing():
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", block.text))])
            return f"{fence}{block.language}\n{block.text.rstrip()}\n{fence}"
        case Table():
            return "\n\n".join(filter(None, [_table(block), _bullets(block.remarks)]))
    return ""


def _escaped(text: str) -> str:
    """`text` on one line, with nothing left that Markdown, HTML or inline maths would act on."""
    return text if text == "-" else _SPECIAL.sub(r"\\\g<0>", one_line(text))


def _heading(text: str, verdict: str | None, depth: int) -> str:
    return f"{'#' * depth} {_escaped(text)}" + (f": {verdict}" if verdict else "")


def _bullets(items: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"- **{_escaped(label)}**: {_escaped(text)}" for label, text in items)


def _table(table: Table) -> str:
    header, *body = ([_escaped(cell) for cell in line] for line in (table.header, *table.rows))
    rule = ["---:" if numeric else "---" for numeric in table.numeric]
    if table.glosses:
        header.append("meaning")
        rule.append("---")
        for index, line in enumerate(body):
            line.append(_escaped(table.glosses.get(index, "")))
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *body))
