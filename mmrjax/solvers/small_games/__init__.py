"""The small games that column generation solves: a few states against a few ways to respond."""
