"""From a trial's data to a decision, and planning the next trial."""
