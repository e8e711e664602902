"""What the results of all studies share. Numbers come in, and text, figures and files go out.

Read `reported` first: a result describes itself as a document, and gets every format from that.
`notation` writes numbers with their units, and `figures` lays out panels and axes.
"""
