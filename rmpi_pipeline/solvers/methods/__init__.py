"""One file for each method of `solve`, and the table that lists them."""
