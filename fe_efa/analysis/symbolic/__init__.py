"""The split into fine and slow parts for a medium that is given by formulas."""
