"""Work, errors, messages and arrays on several MPI ranks."""
