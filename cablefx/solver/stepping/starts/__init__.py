"""The starts: how data become one number for each step, and how the first steps are taken."""
