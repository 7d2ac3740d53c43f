"""A tolerance in time, met by variable steps. Start reading at `equation.py` and `march.py`."""
