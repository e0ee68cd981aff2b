"""Soft constraints: `vcbls_violation` is expanded into constraints that every stage knows."""
