"""Polynomial surrogates: where to solve micro problems, and how to fill in between those points."""
