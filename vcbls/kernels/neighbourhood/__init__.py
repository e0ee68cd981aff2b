"""The score table of any graph: every move's effect on every node, kept from step to step."""
