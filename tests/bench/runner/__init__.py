"""The parts of run.py. Each section is a function from a Harness to a results.Section."""
