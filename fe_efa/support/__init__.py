"""Arrays, limits, ranks and the environment: what every other folder may use."""
