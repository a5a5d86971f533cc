"""The command, and the pages that it makes from notebooks."""
