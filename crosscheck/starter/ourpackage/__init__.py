"""Stands for your own package."""
