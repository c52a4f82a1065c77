"""The stages of a run, from its checks to its results folder."""
