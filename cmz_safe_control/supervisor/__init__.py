"""The controller's loop: its modes, its timing, and the certificate in use."""
