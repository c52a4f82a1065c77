"""Case files, data files and mesh files."""
