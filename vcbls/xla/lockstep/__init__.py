"""A kernel's function for many walkers at once, under `vmap`, with only loops of known length.

On a GPU, XLA copies a loop's test to the host at every turn, unless it knows the number of turns.
So each loop gets a fixed number. A walker that needs fewer idles; one that needs more keeps its
place, and goes on when the enclosing loop, or the next call, comes by again.
"""
