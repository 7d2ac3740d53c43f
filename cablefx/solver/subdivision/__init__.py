"""A tolerance in time, met by comparing three runs with ever shorter equal steps."""
