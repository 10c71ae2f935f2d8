"""Making a policy: the options, the stages and algorithms, and the run folder.

May import `policies`, the simple agents, and what lies below `agents`.
"""
