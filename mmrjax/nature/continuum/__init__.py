"""Nature's search over all allowed means."""
