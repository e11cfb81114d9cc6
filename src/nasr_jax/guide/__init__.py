"""What classical routing knows about a query. Enter by `guide`, `fitting` or `settings`."""
