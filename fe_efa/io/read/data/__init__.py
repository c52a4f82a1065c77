"""Users' data files as arrays."""
