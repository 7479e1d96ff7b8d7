"""Metrics, baselines and the scoring of results against their truths."""
