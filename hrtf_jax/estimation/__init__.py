"""Preparing, batching and estimating tasks."""
