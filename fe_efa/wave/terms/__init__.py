"""The terms of the wave equation beside its operator."""
