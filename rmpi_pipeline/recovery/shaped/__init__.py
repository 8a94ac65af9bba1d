"""Pictures and records: signals with a shape, of which each capture row measures one, or one tile."""
