"""Arrays in memory, and in NumPy, MATLAB and HDF5 files."""
