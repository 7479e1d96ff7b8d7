"""The paper's model of a binaural room response, and its cost."""
