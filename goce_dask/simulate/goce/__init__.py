"""GOCE: a whole mission, and shortcuts to its gradients."""
