"""The binary files that oscilloscopes and LabVIEW save, and workbooks.

Formats with a published header are read here, by offset. The others need the libraries of the `instruments` extra.
"""
