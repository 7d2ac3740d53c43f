"""Checks of a problem against its mesh. They warn or refuse, and change no result."""
