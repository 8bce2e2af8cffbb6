"""The worker's side of the lease rules: claim, renew, and deliver every result."""
