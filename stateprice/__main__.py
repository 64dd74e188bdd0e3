"""``python -m stateprice``."""

from stateprice.cli import main

if __name__ == "__main__":
    main()
