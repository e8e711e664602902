"""Verdicts: exact values set against simulation."""
