"""Float variables: which follow from others, their values, and an integer model to steer by."""
