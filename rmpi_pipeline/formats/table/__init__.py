"""Text tables, such as an oscilloscope's CSV."""
