"""Batches of moves, each of which keeps its group's implicit constraint true.

A function here `put`s one move in each masked lane of a `Batch`. It neither scores nor commits,
so every search can use it: tabu search enumerates the arguments, and the portfolio samples them.
`Batch.load` drops the moves that leave a domain.
"""
