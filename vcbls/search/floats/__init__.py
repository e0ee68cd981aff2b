"""Models with floats: rounds on integer surrogates, and descents of the free floats."""
