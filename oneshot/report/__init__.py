"""From a laboratory's sheet to an answer: `sheet` reads it, and `analysis` analyses it."""
