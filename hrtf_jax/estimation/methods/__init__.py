"""These are the estimators, assembled from the earlier stages."""
