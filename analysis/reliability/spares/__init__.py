"""Which spares bring the risk down to what is allowed."""
