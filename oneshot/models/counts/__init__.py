"""One-shot devices, counted by outcome."""
