"""Blocks, block bands and their elimination."""
