"""This finds what is wrong with a take, and repairs it. `contract.py` says what a check is."""
