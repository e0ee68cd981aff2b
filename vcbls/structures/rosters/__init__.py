"""Rosters: rows that each follow their own rules, and columns that must be covered."""
