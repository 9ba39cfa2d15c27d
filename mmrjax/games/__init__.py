"""The game contract, the designs, allowed means and symmetries."""
