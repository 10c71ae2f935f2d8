"""Work in pieces: jobs, the workers that run them, and sweeps over a grid of scenarios.

May import the statistics and plots of `experiments`, and what lies below it.
"""
