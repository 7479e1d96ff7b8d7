"""This reads and writes SOFA, audio, task, settings and result files."""

import os

# HDF5, under netCDF4, refuses to write where it cannot lock, and reads this as it is loaded. Our
# files need no lock, since each is written under a name of its own.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
