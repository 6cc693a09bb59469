"""The second layer: weights, SINR and the Solution."""
