"""The tidy-up and the checks that every mesh file passes through."""
