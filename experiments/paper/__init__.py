"""The results of Guggenberger and Huang (arXiv 2503.10932), recomputed."""
