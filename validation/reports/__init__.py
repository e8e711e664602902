"""Results in; text and files that can be passed on out.

Read `document.py` first: a `Document` is a title, an answer and a list of blocks. `saving.py`
writes any document through `html.py`, `markdown.py` or `latex.py`, and `style.py` is the look of
every figure. Studies and fits use these too.

The rest is about validation alone. `formats.py` chooses the writer for a `Report` or a `Suite`.
`contents.py` makes its document from `sentences.py`, `tables.py`, `panels.py` and `words.py` (the
model in words), and `records.py` writes what programs read.
"""
