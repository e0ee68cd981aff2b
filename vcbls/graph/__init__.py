"""Lowering a classified model onto a few operators."""
