"""The physical model: scenario, channels, their generator, allocation, throughput, objective and episodes.

NumPy only. May import `support`.
"""
