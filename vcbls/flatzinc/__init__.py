"""Reading FlatZinc, and writing solutions."""
