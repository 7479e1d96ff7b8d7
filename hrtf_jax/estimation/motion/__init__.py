"""Signals on one clock to each ear's delay over time, and to those of a still head."""
