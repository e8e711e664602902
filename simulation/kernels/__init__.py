"""The compiled loops of the simulator. They see only arrays, which their callers own."""
