"""Compiled loops on plain arrays. They import nothing else of this package."""
