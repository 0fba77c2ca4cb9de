"""The mechanisms as compiled kernels on flat arrays. `catalog` names them; `runner` runs them."""
