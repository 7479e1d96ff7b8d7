"""This runs many tasks at once: batches, devices and folders."""
