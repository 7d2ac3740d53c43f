"""The functions that users give, read and made ready to evaluate on a space."""
