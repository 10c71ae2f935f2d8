"""Solvers: the paper's (CVXPY), the compiled one (Numba) and baselines. Each loads on first use."""
