"""Private: the flight, the landing, and the signed sample that they make."""
