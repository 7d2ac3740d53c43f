"""The commands, with their progress, signals and exit status."""
