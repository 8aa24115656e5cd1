"""How many samples a survey is worth."""
