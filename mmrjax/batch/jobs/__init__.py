"""Experiment files, run into folders that survive being killed."""
