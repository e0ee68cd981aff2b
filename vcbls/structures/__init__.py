"""Structures: parts of a model, such as its routes, that are searched in a form of their own."""
