"""A tube whose model has nonlinear terms. Only this folder needs numba."""
