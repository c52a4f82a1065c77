"""Mistakes that need no solve to be found, and warnings from rules of thumb."""
