"""How samples arise."""
