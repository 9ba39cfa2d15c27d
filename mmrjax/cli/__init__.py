"""The command line. It formats, and computes nothing."""
