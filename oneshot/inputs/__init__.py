"""What users hand in: files, columns, formulas and arguments."""
