"""The step of the paper's tabu search."""
