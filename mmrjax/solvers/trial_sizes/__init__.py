"""The search for the smallest trial whose worst-case regret meets a target.

Trials are numbered by their *multiple* of the ratio between the arms. The searches know nothing
else of them: they are given the functions that bound a multiple's regret.
"""
