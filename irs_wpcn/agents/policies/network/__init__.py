"""The equivariant network and its differentiable physics, in torch."""
