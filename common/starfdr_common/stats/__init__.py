"""Pure statistics on arrays. Where a function says so, leading axes are independent batches."""
