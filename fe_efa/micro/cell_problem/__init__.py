"""Reference values that need no micro simulation: cell problems and closed forms."""
