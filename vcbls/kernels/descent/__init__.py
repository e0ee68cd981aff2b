"""The search of free floats, in double precision: a tape, and a descent along its gradient."""
