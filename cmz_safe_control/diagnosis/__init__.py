"""Why there is no certificate, and what to change."""
