"""Monte-Carlo experiments, on one machine or a cluster."""
