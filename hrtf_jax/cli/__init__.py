"""The `hrtf-jax` command: arguments, progress and messages."""
