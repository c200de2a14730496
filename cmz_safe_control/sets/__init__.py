"""Convex sets, and the linear programs that query them."""
