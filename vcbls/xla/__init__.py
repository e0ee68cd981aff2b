"""All that is private to JAX or XLA, so that a new JAX touches only this package."""
