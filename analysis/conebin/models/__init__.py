"""What a response and some events become before solving: one module for each kind."""
