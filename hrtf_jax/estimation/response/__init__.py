"""Signals to the early taps of the response between them, and the error of those taps."""
