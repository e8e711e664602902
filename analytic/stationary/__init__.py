"""The steady state of level and phase."""
