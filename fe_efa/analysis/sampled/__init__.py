"""What can be learnt of a medium from its values alone."""
