"""From a fine medium to an effective one, by micro simulations."""
