"""Work in pieces: jobs, the pools that run them, the store that saves them, and sweeps over a grid of scenarios.

May import the live agents, statistics and plots of `experiments`, and what lies below it.
"""
