"""Nested Markov-Gibbs random fields (Versteegen, Gimel'farb and Riddle, 2016)."""
