"""A channel follows one quantity: in the long run, at one instant, or over one window.

Its columns in a row of totals are the weight of its observations, their weighted powers from the
first up, and, if it has edges, the weight in each cell (edges[j - 1], edges[j]] and beyond the last
edge. The totals have one row for each slice of the run.
"""

from bmapq.simulation.engines.records import (
    AWAY,
    BUSY,
    IDLE,
    SETUP,
    VACATION,
    WARM,
    record_type,
)

# Counts of servers, in the order of the rows of the log's `servers`, and the states in each.
SERVER_SETS = {
    "server.busy": (BUSY,),
    "server.setup": (SETUP,),
    "server.vacation": (VACATION, AWAY),
    "server.warm": (WARM,),
    "server.idle": (IDLE,),
    "active_servers": (BUSY, SETUP, VACATION, WARM),
}
# "server" is the state of a lone server. Up to "time", the quantities have a value at any instant.
QUANTITIES = (
    *SERVER_SETS,
    *("customers", "waiting", "server", "workload", "departures", "time", "wait", "sojourn"),
    *("customers_at_departure", "customers_at_arrival", "phase_at_departure", "phase_at_arrival"),
    *("loss_probability", "cold_start_probability", "busy_period", "busy_period_customers"),
    *("throughput", "abandon_probability"),
)
(
    CUSTOMERS, WAITING, SERVER, WORKLOAD, DEPARTURES, TIME, WAIT, SOJOURN, AT_DEPARTURE, AT_ARRIVAL,
    PHASE_AT_DEPARTURE, PHASE_AT_ARRIVAL, LOST, COLD, BUSY_PERIOD, BUSY_CUSTOMERS, THROUGHPUT,
    ABANDONED,
) = range(len(SERVER_SETS), len(QUANTITIES))  # fmt: skip

# Transient channels are sorted by clock, then by `when`. "end" is the end of the replication.
CLOCKS = ("t", "departure", "arrival", "end", "window")
NO_TRANSFORM = -1.0

CHANNEL = record_type(
    [
        ("quantity", "i8"),
        ("when", "f8"),
        ("decay", "f8"),  # s, if the channel follows exp(-s X) in place of X
        ("origin", "f8"),  # powers are taken about this
        ("powers", "i8"),  # at least 2
        ("first_edge", "i8"),
        ("edges", "i8"),
        ("column", "i8"),
        *[("guide", "i8"), ("buckets", "i8"), ("first_bucket", "i8")],  # see `guide_table`
        ("mean_only", "?"),  # whether a stationary mean is all that is asked of it
        ("pooled", "?"),  # whether the log is a pool's
        ("carried", "f8"),  # the busy period under way, or the place in a brief log's waits
    ]
)

# Where a reading stands between one log and the next.
BOOKMARK = record_type(
    [
        ("done", "i8"),  # customers who left, periods, or replications
        ("row", "i8"),
        ("clock", "f8"),
        ("has_lead_in", "?"),  # whether each replication has one,
        ("leading", "?"),  # and whether this one is still in it
        ("numbered", "?"),  # whether the log numbers the customers; if not, they start in order
        ("backlog", "i8"),  # customers there at time 0
        *[("departures", "i8"), ("services", "i8")],
        *[("times_read", "i8"), ("departures_read", "i8"), ("arrivals_read", "i8")],  # channels
        ("unfinished", "i8"),  # replications that ended before all their channels were read
        ("piece", "i8"),  # of time, between two bounds of windows
    ]
)
