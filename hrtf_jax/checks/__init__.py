"""What can be wrong with a take, and its repair. `contract.py` says what a check is."""
