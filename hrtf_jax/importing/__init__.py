"""This turns measurements as people have them into ordinary task folders."""
