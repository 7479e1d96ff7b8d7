"""This holds metrics, baselines and the scoring of results against their truths."""
