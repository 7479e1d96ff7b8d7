"""This finds the early taps of the response between two signals, and the error of those."""
