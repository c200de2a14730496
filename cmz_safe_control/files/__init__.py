"""Problems and certificates on disk."""
