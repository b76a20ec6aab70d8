"""Markov chains for the two growth models, and the posterior that they give."""
