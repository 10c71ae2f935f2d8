"""The files that users bring: channel files and their layouts, and scenario files.

May import `support` and `system`.
"""
