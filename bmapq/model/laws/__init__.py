"""Laws of durations: services, set-ups, vacations and keep-alives."""
