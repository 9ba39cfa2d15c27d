"""From a trial's data file to each arm's outcomes."""
