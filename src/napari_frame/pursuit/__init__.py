"""The greedy choice of features, and the criteria that rank them."""
