"""Case files and data in, results and checkpoints out."""
