"""Media: formulas, gridded data and random fields. Nothing here knows a mesh."""
