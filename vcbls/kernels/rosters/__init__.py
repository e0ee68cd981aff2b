"""The search on a roster; read it from `step` in `step.py`."""
