"""The results of runs, surveys and micro solves."""
