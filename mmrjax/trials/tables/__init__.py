"""The table that `decide` uses: near minimax, monotone, and with the least average regret."""
