"""Rules for trials that may stop early: a table for each look, or boundaries for a lead."""
