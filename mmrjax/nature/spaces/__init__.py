"""The states among which nature chooses, and what each choice loses in them."""
