"""Finding the worst state: on a grid, and over all means."""
