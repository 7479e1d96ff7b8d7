"""The room simulator, the baselines and the metrics."""
