"""The frozen benchmark: its test draws, who takes part, their scores, the tables and the plot. `run` joins them.

May import `sweeps`, the rest of `experiments` but `paper`, and what lies below it.
"""
