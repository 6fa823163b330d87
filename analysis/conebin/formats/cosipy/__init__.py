"""COSI's files, as cosipy writes them."""
