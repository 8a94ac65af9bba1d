"""The zarr layout, commit and resume."""
