"""Gaussian-kernel SVMs by stochastic primal-dual splitting, with a certified optimality gap."""

__version__ = "0.1.0"
