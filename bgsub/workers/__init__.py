"""Many inputs: batches, here or on a cluster, and cameras under supervision."""
