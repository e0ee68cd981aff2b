"""Programs over one flat array: how they are traced, and how they score a batch of moves."""
