"""Where the traces lie, and the grids that they are filled on."""
