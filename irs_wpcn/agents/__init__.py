"""The `Agent` interface, the simple agents, and `load_agent` and `export`, which take any agent's name.

`policies/` runs learned policies and `training/` makes them. May import everything but `experiments` and `cli`.
"""
