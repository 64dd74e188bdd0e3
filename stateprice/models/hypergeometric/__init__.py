"""The restricted hypergeometric functional of Abadir and Rockinger (2003), and its posterior."""
