"""From timed signals to samples, for logs and live topics alike."""
