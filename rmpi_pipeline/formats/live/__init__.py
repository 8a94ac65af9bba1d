"""Sources that are still arriving: pipes, growing files and sound cards."""
