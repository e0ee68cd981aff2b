"""The step of the portfolio's walkers."""
