"""Homogenized tensors that follow from plain means."""
