"""What every kind of certificate offers, and the code that the kinds share."""
