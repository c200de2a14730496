"""Pictures of certificates and runs."""
