"""Checkpoints, and the rules by which a case may resume one."""
