"""Private: a posterior to chunks and back, and where its control variates come from."""
