"""A queue with phase-type laws in, its Markov chain out.

Read `configuration` (what a state holds), then `events` (how it changes). `rules` tabulates the
queue, `search` finds the reachable states, and `generator` orders them and adds the arrival phase.
`size` counts the states beforehand, and `cuts` guesses how many levels are needed.
"""
