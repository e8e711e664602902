"""The busy period of one server: from a steady state to its length and the number served in it.

Read `transform.py` first, which gives the joint transform K(z, s) and its moments. `length.py` and
`number_served.py` are the two distributions.
"""
