"""vcbls: constraint-based local search for MiniZinc, on batched JAX programs."""
