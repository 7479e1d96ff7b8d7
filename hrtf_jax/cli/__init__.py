"""This is the `hrtf-jax` command: arguments, progress and messages."""
