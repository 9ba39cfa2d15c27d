"""The rule type, textbook rules, policy restrictions and coarsening."""
