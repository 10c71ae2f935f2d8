"""Errors, option parsing, atomic writes, memory, progress and threads. Knows nothing of radio.

Imports no other part of the package.
"""
