"""Among the rules that are nearly minimax, the monotone one with the least average regret."""
