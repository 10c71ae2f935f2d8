"""The physical model: scenario, channels, allocation and throughput. NumPy only."""
