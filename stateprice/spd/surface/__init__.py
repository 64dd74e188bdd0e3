"""The volatility surface: a kernel regression over dates, strikes and maturities."""
