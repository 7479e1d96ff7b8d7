"""This holds plots and HTML pages."""
