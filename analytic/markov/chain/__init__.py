"""A queue with phase-type laws in, its Markov chain out.

Read `rules` (what a state holds), then `events` (how it changes). `search` finds the reachable
states, `generator` orders them and adds the arrival phase, and `size` counts them beforehand.
"""
