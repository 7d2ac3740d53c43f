"""The numbers that a run reports at each step. To add a kind, list it in `kinds.py`."""
