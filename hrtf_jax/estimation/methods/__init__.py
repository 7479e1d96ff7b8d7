"""The estimators, assembled from the earlier stages."""
