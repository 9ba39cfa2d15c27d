"""Planning a trial that may stop early, and deciding at one of its looks."""
