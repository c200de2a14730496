"""Problem files, logs, certificates, saved state and pictures."""
