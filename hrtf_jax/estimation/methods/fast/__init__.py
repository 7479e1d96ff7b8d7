"""The fast method: the reverberation is integrated out instead of fitted."""
