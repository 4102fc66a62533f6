"""Private: the score and Gibbs sets, the test of their means, and the choice among them."""
