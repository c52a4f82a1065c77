"""What the computations give."""
