"""Results as files that can be passed on.

Read `document.py` first: a `Document` is a title, an answer and a list of blocks, and `html.py`,
`markdown.py` and `latex.py` each write any document. `style.py` is the look of every figure.
Studies and fits use these too.

The rest is about validation alone. `formats.py` chooses the writer for a `Report` or a `Suite`,
`contents.py` makes its document from `tables.py`, `panels.py` and `words.py`, and `records.py`
writes what programs read.
"""
