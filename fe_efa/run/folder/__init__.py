"""Runs of the command line, which write a results folder and can be resumed."""
