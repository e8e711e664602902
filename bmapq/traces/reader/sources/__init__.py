"""The bytes of one file in, a `Source` of rows and columns of text out.

Read `opening.py` first: it knows a file's kind by its content, and hands it to the module for it.
"""
