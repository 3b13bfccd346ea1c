"""What is done with finished gradients."""
