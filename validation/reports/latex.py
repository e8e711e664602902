"""A document's answer and tables as LaTeX, which compiles alone or by `\\input` in a paper."""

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

ROWS_PER_PAGE = 45

# LaTeX sets \@nodocument to \relax at \begin{document}, which tells the two uses apart.
_OPENING = r"""% Written by bmapq. Compile this file alone, \input it, or copy a tabular out of it.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\bmapqend{}
\else
  \documentclass{article}
  \usepackage[margin=18mm]{geometry}
  \usepackage{booktabs}
  \def\bmapqend{\end{document}}
  \begin{document}
\fi
\begingroup
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
% A character that pdfLaTeX may not know is shown by its number; XeLaTeX and LuaLaTeX set it.
\ifdefined\Umathcode \def\bmapqchar#1#2{#1}\else \def\bmapqchar#1#2{[U+#2]}\fi
\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}\setlength{\tabcolsep}{4pt}\raggedright"""
_CLOSING = "\\endgroup\n\\bmapqend\n"

_SPELLINGS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "µ": r"$\mu$",
    "μ": r"$\mu$",
    "–": "--",
    "—": "---",
    "“": "``",
    "”": "''",
    "’": "'",
}
_IN_EVERY_FONT = re.compile("[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]")


def latex_text(document: Document) -> str:
    parts = [_OPENING, _heading(document.title, document.verdict, 1), _escaped(document.answer)]
    parts += map(_block, document.blocks)
    return "\n\n".join([*filter(None, parts), _CLOSING])


def _block(block: Block) -> str:
    match block:
        case Heading():
            return _heading(block.text, block.verdict, block.level)
        case Text():
            return _small(_escaped(block.text)) if block.note else _escaped(block.text)
        case Facts():
            return _lines(block.items)
        case Listing():
            lines = (rf"\mbox{{}}{_escaped(line)}" for line in block.text.strip().splitlines())
            return _small("\\ttfamily\\parskip=0pt\n" + "\\par\n".join(lines))
        case Table():
            starts = range(0, len(block.rows), ROWS_PER_PAGE)
            meanings = {block.rows[index][0]: gloss for index, gloss in block.glosses.items()}
            parts = [_tabular(block, block.rows[n : n + ROWS_PER_PAGE]) for n in starts]
            parts += [_lines(block.remarks), _lines(list(meanings.items()))]
            return "\n\n".join(_small(part) for part in parts if part)
    return ""


def _escaped(text: str) -> str:
    """`text` on one line, with no character left that TeX would act on or join to the next."""

    def spelt(character: str) -> str:
        if character in _SPELLINGS:
            return _SPELLINGS[character]
        known = _IN_EVERY_FONT.match(character)
        return character if known else rf"\bmapqchar{{{character}}}{{{ord(character):04X}}}"

    pieces = re.split(r"(?<=-)(?=-)", one_line(printable(text)))
    return "{}".join("".join(map(spelt, piece)) for piece in pieces)


def _small(latex: str) -> str:
    return f"{{\\footnotesize\n{latex}\\par}}"


def _heading(text: str, verdict: str | None, level: int) -> str:
    command = "section" if level == 1 else "subsection"
    return rf"\{command}*{{{_escaped(text)}{f': {verdict}' if verdict else ''}}}"


def _lines(items: Sequence[tuple[str, str]]) -> str:
    return "\\\\\n".join(rf"\emph{{{_escaped(label)}}}: {_escaped(text)}" for label, text in items)


def _tabular(table: Table, rows: Sequence[Sequence[str]]) -> str:
    columns = "".join("r" if numeric else "l" for numeric in table.numeric)
    header, *body = (" & ".join(map(_escaped, line)) + r" \\" for line in (table.header, *rows))
    lines = [r"\toprule", header, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])
