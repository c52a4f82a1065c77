"""The ways from solves to effective values at any points, each with its error."""
