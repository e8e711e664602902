import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bmapq.traces.lindley import replay_waits


@given(st.lists(st.tuples(st.floats(0, 2), st.floats(0, 9)), min_size=1), st.integers(1, 6))
def test_each_customer_takes_the_server_that_is_free_first(customers, servers):
    gaps, services = np.transpose(customers)
    free, waits = [0.0] * servers, []
    for time, service in zip(gaps.cumsum(), services, strict=True):
        waits.append(max(0.0, min(free) - time))
        free[free.index(min(free))] = time + waits[-1] + service
    np.testing.assert_allclose(replay_waits(gaps.cumsum(), services, servers), waits, atol=1e-10)
