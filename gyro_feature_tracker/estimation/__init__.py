"""Least squares over named blocks. It knows nothing of clocks, sensors' buffers or when to do what."""
