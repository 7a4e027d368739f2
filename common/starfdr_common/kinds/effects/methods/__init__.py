"""The methods of this kind."""
