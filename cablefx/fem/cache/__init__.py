"""What is kept from one solve to the next: compiled forms, spaces and matrices."""
