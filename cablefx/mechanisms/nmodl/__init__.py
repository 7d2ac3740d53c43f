"""Mechanisms from .mod files, with the ions that couple them."""
