"""The chain embedded at departures: arrivals during a stage, the server's rules, and G."""
