"""A turn's signals to the azimuth and each ear's delay over time."""
