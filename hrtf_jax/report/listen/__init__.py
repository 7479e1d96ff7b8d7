"""This is the page on which people hear HRTF sets, and compare them blind."""
