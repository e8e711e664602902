"""The wait, the sojourn and the workload in steady state."""
