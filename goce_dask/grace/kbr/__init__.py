"""K-band ranging."""
