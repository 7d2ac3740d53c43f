"""The paper's schemes, on equal steps. Start reading at `stepper.py`, which has the loop."""
