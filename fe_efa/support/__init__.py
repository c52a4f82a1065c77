"""Arrays, size limits and the environment: utilities that every other folder may use."""
