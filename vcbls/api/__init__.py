"""The Python API. Its public names are those of `vcbls.__all__`."""
