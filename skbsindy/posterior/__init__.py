"""Posterior draws, and what is read off them."""
