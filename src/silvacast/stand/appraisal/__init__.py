"""Tax basis, depletion and damage."""
