"""Any document as a file, in the format that the end of its name asks for."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from bmapq.files.output import write_atomically
from bmapq.model import InputError, NoAnswerError
from bmapq.validation.reports.document import Document
from bmapq.validation.reports.html import html_page
from bmapq.validation.reports.latex import latex_text
from bmapq.validation.reports.markdown import markdown_text
from bmapq.validation.reports.style import as_pages, drawn


def _figures(document: Document) -> bytes:
    if not document.pictures:
        raise NoAnswerError("this report has no figure to put in a PDF file; ask for .tex or .html")
    return as_pages([drawn(picture) for picture in document.pictures])


WRITERS: dict[str, Callable[[Document], str | bytes]] = {
    ".html": html_page,
    ".md": markdown_text,
    ".tex": latex_text,
    ".pdf": _figures,
}


def report_ending(path: str | os.PathLike[str], others: Iterable[str] = ()) -> str:
    """The ending of `path`, which must be a document's or among `others`. Check it before work."""
    endings = [*WRITERS, *others]
    ending = Path(path).suffix.lower()
    ending = ".html" if ending == ".htm" else ending
    if ending not in endings:
        listed = f"{', '.join(endings[:-1])} or {endings[-1]}"
        raise InputError(f"{path}: a report's name must end in {listed}")
    return ending


def save_document(document: Document, path: str | os.PathLike[str]) -> None:
    """Write .html, .md, .tex (the text and tables) or .pdf (the figures, one to a page)."""
    write_atomically(path, WRITERS[report_ending(path)](document))
