"""Reading a model as a scheduling problem."""
