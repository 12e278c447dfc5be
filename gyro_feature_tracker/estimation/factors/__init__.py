"""What each sensor says about the window's state, as whitened residuals with their Jacobians."""
