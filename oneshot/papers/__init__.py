"""One module for each paper: its settings, its published values beside ours, and its verdicts."""
