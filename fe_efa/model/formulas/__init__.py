"""Formulas as expression graphs."""
