"""Speed, memory and accuracy measurements. Run each module from the checkout with ``python -m``."""
