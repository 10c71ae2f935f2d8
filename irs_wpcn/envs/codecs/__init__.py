"""Observations and actions, apart from the physics. Every method takes any leading axes."""
