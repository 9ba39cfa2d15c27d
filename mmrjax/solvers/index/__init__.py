"""The index search: it proposes a rule that needs no table, and proves bounds for it."""
