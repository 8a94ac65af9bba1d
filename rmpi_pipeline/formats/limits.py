"""The most that a capture may ask of us. Each is checked before anything of that size is allocated."""

MAX_WIDTH = 2**22  # measurements in a row
MAX_METADATA_BYTES = 2**26  # a SigMF metadata file
MAX_HEADER_BYTES = 2**20  # a .npy header, or one line of a text table
MAX_LOST_ROWS = 2**32  # all of a capture's gaps together
MAX_LOST_VALUES, MAX_LOST_PER_STORED = 2**22, 100  # A run's gaps may exceed one of these, but not both.
MAX_LOADED_BYTES = 2**31  # an array in a format that cannot be read in blocks
MAX_TURNED_BYTES = 2**28  # a text table that gives each channel a line
MAX_WFM_BYTES = 2**27  # a Rigol .wfm file, which takes about 20 times its size in memory
MAX_SHEET_CELLS = 2**24  # in a workbook
MAX_MEMBERS = 10_000  # in an archive or an HDF5 file
MAX_PREAMBLE_LINES = 1000  # above the numbers of a text table
