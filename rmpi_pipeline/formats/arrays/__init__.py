"""Arrays in memory, and in NumPy, MATLAB, Octave, HDF5 and netCDF files."""
