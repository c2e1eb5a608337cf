"""Iterative solvers over plain callables."""
