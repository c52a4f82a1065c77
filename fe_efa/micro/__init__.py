"""One micro problem: its parameters, its box, its solvers, and the average of its flux."""
