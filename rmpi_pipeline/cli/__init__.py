"""The `rmpi` command: arguments, progress and messages."""
