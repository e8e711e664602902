"""The length of a busy period, and the number served in it."""
