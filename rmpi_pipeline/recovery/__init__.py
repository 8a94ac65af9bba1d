"""The mathematics of one window. It knows nothing of files, threads or kinds of device."""
