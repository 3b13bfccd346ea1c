"""What conjugate gradients need besides themselves: a place to resume from, and errors by sampling."""
