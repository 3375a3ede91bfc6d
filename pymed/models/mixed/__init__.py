"""Multilevel models: linear ones by REML, and the others by Laplace's approximation."""
