"""A density and a pricing kernel for each quote date."""
