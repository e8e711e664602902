"""The pool's chain and a law of its state in, the law of a time out.

Read `absorption` first: a wait, a sojourn (`tagged`) and a busy period are each the time until
some chain ends. `cohort` follows customers through a schedule's changes, and `workload` adds up
the service times that are left.
"""
