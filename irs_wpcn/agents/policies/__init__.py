"""The equivariant network, its Stable-Baselines3 policy, its torch and ONNX runtimes, and the pretrained weights.

May import the `Agent` interface and what lies below `agents`, but not `training`.
"""
