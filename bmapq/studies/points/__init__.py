"""One point of a study. Keys and values come in, and a cell for each metric goes out.

`keys` and `values` read what the user typed, `template` makes the queue with those settings, and
`cells` solves or simulates it. Read `cells` first. `offered` reads rates off a schedule.
"""
