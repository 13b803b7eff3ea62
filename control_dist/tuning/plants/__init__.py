"""The plants as the user gave them: one file for each kind."""
