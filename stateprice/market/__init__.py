"""Reading quotes, screening them, forwards, Black's formula and implied volatility."""
