"""SOFA, audio, task, settings and result files to and from arrays."""
