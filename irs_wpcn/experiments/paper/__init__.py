"""The figures and claims of Hua and Wu (arXiv 2108.06660).

May import `sweeps`, the statistics and plots of `experiments`, and what lies below it.
"""
