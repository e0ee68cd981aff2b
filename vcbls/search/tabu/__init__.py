"""The search of Björdal, Monette, Flener and Pearson (2015), kept as a reference."""
