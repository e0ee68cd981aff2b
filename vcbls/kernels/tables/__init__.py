"""Searches that keep the score of every move in a table, and update it after each move."""
