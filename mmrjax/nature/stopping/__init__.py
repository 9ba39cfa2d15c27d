"""Nature in a trial that may stop early. The lemmas are 9.x of docs/proofs.md."""
