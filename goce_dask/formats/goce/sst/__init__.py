"""The products of GOCE's GPS receiver."""
