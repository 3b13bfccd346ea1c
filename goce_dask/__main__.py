"""`python -m goce_dask`."""

from goce_dask.cli import main

if __name__ == "__main__":
    main()
