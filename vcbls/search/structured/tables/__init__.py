"""Laying out score tables in size classes, and calling their kernels."""
