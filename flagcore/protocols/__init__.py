"""What a plugin must offer, and the values that pass between plugins."""
