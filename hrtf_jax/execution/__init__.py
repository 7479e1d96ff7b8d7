"""Many tasks at once: batches, devices and folder runs."""
