"""The invariant graph: its arrays, their plain meaning, and start values for its inputs."""
