"""What propagators work on: domains that narrow and can be put back, and their queue."""
