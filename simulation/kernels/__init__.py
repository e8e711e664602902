"""The first release's address of `engines/records.py`, whose codes subclasses import."""
